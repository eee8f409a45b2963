// The whole recording in a strip, to scroll with.

import { call } from "./api.js";
import { clock } from "./format.js";
import { complain, watch } from "./store.js";
import { paintBand, peakOf } from "./waveform.js";

const [WIDTH, HEIGHT] = [1200, 72];

export function startOverview(strip, view) {
  const [canvas, window] = strip.children;
  const centreOn = (time) => view.show(time - (view.stop - view.start) / 2, time + (view.stop - view.start) / 2);
  const follow = ({ clientX }) => centreOn(((clientX - strip.getBoundingClientRect().left) / strip.clientWidth) * view.duration);
  strip.onpointerdown = (event) => {
    strip.setPointerCapture(event.pointerId);
    follow(event);
  };
  strip.onpointermove = (event) => strip.hasPointerCapture(event.pointerId) && follow(event);
  strip.onkeydown = ({ key }) => view.scroll({ ArrowLeft: -0.25, ArrowRight: 0.25 }[key] ?? 0);
  view.onShow = () => {
    Object.assign(window.style, { left: `${(100 * view.start) / view.duration}%`, width: `${(100 * (view.stop - view.start)) / view.duration}%` });
    Object.assign(strip, { ariaValueMax: view.duration, ariaValueNow: view.start, ariaValueText: clock(view.start) });
  };
  watch((s) => s.length, () => {
    view.onShow();
    call("waveform", { start: 0, stop: view.duration, width: WIDTH }).then((data) => paint(canvas, new Float32Array(data), view.channels), complain);
  });
}

function paint(canvas, extremes, channels) {
  [canvas.width, canvas.height] = [WIDTH, HEIGHT];
  const [pen, peak] = [canvas.getContext("2d"), peakOf(extremes) || 1];
  pen.fillStyle = "#4a6a94";
  for (let channel = 0; channel < channels; channel++) {
    paintBand(pen, extremes.subarray(2 * WIDTH * channel, 2 * WIDTH * (channel + 1)), 0, WIDTH, (value) => (HEIGHT / 2) * (1 - value / peak));
  }
}
