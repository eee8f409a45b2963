// The time ruler, the frequency axis, and the striped background of the piano roll.
// On the piano roll the axis is a keyboard, at the recording's own tuning. Lengths are in pixels.

import { formatTime, hzToKey, keyName, keyToHz, pitchClassName } from "./format.js";
import { AXIS_WIDTH, COLOURS, LABEL_LEFT, RULER_HEIGHT, setTextStyle } from "./theme.js";

const WHITE_KEY_WIDTH = 36;
const BLACK_KEY_WIDTH = 0.62 * WHITE_KEY_WIDTH;
const KEY_DIVIDER_HEIGHT = 0.7;
const MIN_LABELLED_KEY_HEIGHT = 12; // On a keyboard with smaller keys, only each C is labelled.

// Each axis takes the smallest of its steps that keeps the labels this far apart, or else the largest step.
const FREQUENCY_STEPS_SEMITONES = [1, 3, 6, 12, 24];
const MIN_FREQUENCY_LABEL_SPACING = 22;
const TIME_STEPS_SECONDS = [
  0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600,
];
const MIN_TIME_LABEL_SPACING = 70;

const HZ_LABEL_MARGIN = 6;
const TICK_TOP = 6;
const TICK_LABEL_MARGIN = 5;

const isBlack = (key) => pitchClassName(key).includes("♯");
const isC = (key) => pitchClassName(key) === "C";
/** Return whether a key is a C or an F, the two white keys that have no black key below them. */
const touchesWhiteKeyBelow = (key) => ["C", "F"].includes(pitchClassName(key));

function chooseStep(steps, pixelsPerUnit, minSpacing) {
  return steps.find((step) => step * pixelsPerUnit > minSpacing) ?? steps.at(-1);
}

/** Return {key, y} for each key in view that is a multiple of `step`, where y is the middle of the key's row. */
function visibleKeys(view, step = 1) {
  const tuning = view.mode === "note" ? view.tuning : 0;
  // One more key at each end covers the rows that are only partly in view.
  const lowest = hzToKey(view.low) - 1;
  const highest = hzToKey(view.high) + 1;
  const keys = [];
  for (let key = Math.ceil(lowest / step) * step; key < highest; key += step) {
    keys.push({ key, y: view.hzToY(keyToHz(key + tuning)) });
  }
  return keys;
}

/** Draw a row for each key behind the notes: dark for a black key, and with a bright line under each C. */
export function paintPianoRoll(context, view) {
  const { keyHeight } = view;
  for (const { key, y } of visibleKeys(view)) {
    context.fillStyle = isBlack(key) ? "#0f121a" : "#191e2a";
    context.fillRect(AXIS_WIDTH, y - keyHeight / 2, view.width, keyHeight);
    if (touchesWhiteKeyBelow(key)) {
      context.fillStyle = isC(key) ? "#ffffff28" : "#00000050";
      context.fillRect(AXIS_WIDTH, Math.round(y + keyHeight / 2), view.width, 1);
    }
  }
}

function paintKeyboard(context, view) {
  const { keyHeight } = view;
  const left = AXIS_WIDTH - WHITE_KEY_WIDTH;
  context.fillStyle = "#c9cfdb";
  context.fillRect(left, view.top, WHITE_KEY_WIDTH, view.height);
  for (const { key, y } of visibleKeys(view)) {
    // Two white keys meet behind the middle of a black key, and under each C and F.
    context.fillStyle = "#171b24";
    if (isBlack(key)) {
      context.fillRect(left, y - keyHeight / 2, BLACK_KEY_WIDTH, keyHeight);
      context.fillRect(left, y, WHITE_KEY_WIDTH, KEY_DIVIDER_HEIGHT);
    } else if (touchesWhiteKeyBelow(key)) {
      context.fillRect(left, y + keyHeight / 2, WHITE_KEY_WIDTH, KEY_DIVIDER_HEIGHT);
    }
    if (isC(key) || (keyHeight > MIN_LABELLED_KEY_HEIGHT && !isBlack(key))) {
      context.fillStyle = isC(key) ? COLOURS.text : COLOURS.dimText;
      context.fillText(keyName(key), LABEL_LEFT, y);
    }
  }
}

/** Draw grid lines across the plot, each labelled with its key and its frequency in Hz. */
function paintFrequencyGrid(context, view) {
  const step = chooseStep(FREQUENCY_STEPS_SEMITONES, view.keyHeight, MIN_FREQUENCY_LABEL_SPACING);
  for (const { key, y } of visibleKeys(view, step)) {
    context.fillStyle = isC(key) ? "#ffffff18" : "#ffffff09";
    context.fillRect(AXIS_WIDTH, Math.round(y), view.width, 1);
    context.textAlign = "left";
    context.fillStyle = COLOURS.text;
    context.fillText(keyName(key), LABEL_LEFT, y);
    context.textAlign = "right";
    context.fillStyle = COLOURS.dimText;
    context.fillText(keyToHz(key).toFixed(0), AXIS_WIDTH - HZ_LABEL_MARGIN, y);
  }
}

export function paintFrequencyAxis(context, view) {
  context.save();
  context.beginPath();
  context.rect(0, view.top, AXIS_WIDTH + view.width, view.height);
  context.clip();
  context.clearRect(0, view.top, AXIS_WIDTH, view.height);
  setTextStyle(context);
  if (view.mode === "note") paintKeyboard(context, view);
  else paintFrequencyGrid(context, view);
  context.restore();
}

/** Draw the ticks and times along the top, and shade the loop. */
export function paintRuler(context, view) {
  const step = chooseStep(TIME_STEPS_SECONDS, view.width / view.span, MIN_TIME_LABEL_SPACING);
  const decimals = Math.max(-Math.floor(Math.log10(step)), 0);
  setTextStyle(context);
  for (let tick = Math.ceil(view.start / step); tick * step < view.stop; tick++) {
    const x = Math.round(view.timeToX(tick * step));
    context.fillStyle = "#414c64";
    context.fillRect(x, TICK_TOP, 1, RULER_HEIGHT - TICK_TOP);
    context.fillStyle = "#929bae";
    context.fillText(formatTime(tick * step, decimals), x + TICK_LABEL_MARGIN, RULER_HEIGHT / 2);
  }
  if (view.loop) {
    const [left, right] = view.loop.map((time) => view.timeToX(time));
    context.fillStyle = "#ffb45440";
    context.fillRect(left, 0, right - left, RULER_HEIGHT);
  }
}
