// The strip under the canvas that shows the whole waveform, and acts as a scroll bar.

import { call } from "./api.js";
import { formatTime } from "./format.js";
import { showError } from "./messages.js";
import { state, watch } from "./store.js";
import { paintEnvelope, peakOf } from "./waveform.js";

// The waveform is drawn once at this size in pixels, and the style sheet scales it to the strip.
const WIDTH = 1200;
const HEIGHT = 72;
const ARROW_KEY_FRACTION = 0.25; // An arrow key scrolls by this fraction of the view's width.

/** Draw all channels over each other. `extremes` has the shape (channels, WIDTH, 2): a minimum and a maximum. */
function paintOverview(canvas, extremes, channels) {
  canvas.width = WIDTH;
  canvas.height = HEIGHT;
  const context = canvas.getContext("2d");
  const peak = peakOf(extremes) || 1;
  const valueToY = (value) => (HEIGHT / 2) * (1 - value / peak);
  const valuesPerChannel = 2 * WIDTH;
  context.fillStyle = "#4a6a94";
  for (let channel = 0; channel < channels; channel++) {
    const first = channel * valuesPerChannel;
    paintEnvelope(context, extremes.subarray(first, first + valuesPerChannel), 0, WIDTH, valueToY);
  }
}

/** Connect the strip to the view. Its children are a canvas, and the thumb that marks the visible range. */
export function startOverview(strip, view) {
  const [canvas, thumb] = strip.children;

  function centreOnPointer({ clientX }) {
    const fraction = (clientX - strip.getBoundingClientRect().left) / strip.clientWidth;
    view.scrollTo(fraction * view.duration - view.span / 2);
  }

  function showThumb() {
    thumb.style.left = `${(100 * view.start) / view.duration}%`;
    thumb.style.width = `${(100 * view.span) / view.duration}%`;
    strip.ariaValueMax = view.duration;
    strip.ariaValueNow = view.start;
    strip.ariaValueText = formatTime(view.start);
  }

  strip.onpointerdown = (event) => {
    strip.setPointerCapture(event.pointerId);
    centreOnPointer(event);
  };
  strip.onpointermove = (event) => {
    if (strip.hasPointerCapture(event.pointerId)) centreOnPointer(event);
  };
  strip.onkeydown = ({ key }) => {
    if (key === "ArrowLeft") view.scroll(-ARROW_KEY_FRACTION);
    if (key === "ArrowRight") view.scroll(ARROW_KEY_FRACTION);
  };
  view.onRangeChange = showThumb;
  // A model is drawn as edited, since its partials can move anywhere.
  watch(({ length, is_model: isModel, edits }) => [length, isModel && edits], () => {
    showThumb();
    call("waveform", { start: 0, stop: view.duration, width: WIDTH, edited: state.is_model })
      .then((data) => paintOverview(canvas, new Float32Array(data), view.channels), showError);
  });
}
