// The whole recording in a strip, to scroll with.

import { call } from "./api.js";
import { clock } from "./format.js";

const [WIDTH, HEIGHT] = [900, 36];

export async function startOverview(strip, view) {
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
  view.onShow();
  const area = { start: 0, stop: view.duration, low: 55, high: Math.min(view.highest, 10000), width: WIDTH, height: HEIGHT };
  [canvas.width, canvas.height] = [WIDTH, HEIGHT];
  canvas.getContext("2d").drawImage(view.shaded(new Uint8Array(await call("spectrogram", area)), area), 0, 0);
}
