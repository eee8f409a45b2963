// The ruler, and the pitch axis. On the piano roll that is a keyboard, at the recording's own tuning.

import { clock, hzOf, keyOf, noteName } from "./format.js";
import { LEFT, RULER } from "./view.js";

export const FONT = "11px system-ui, sans-serif";
const KEYBOARD = 36;
const TICKS = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300];
const isBlack = (key) => noteName(key).includes("♯");

/** Each key in view, and the pixel of its middle. */
function keysIn(view, every = 1) {
  const tuning = view.mode === "note" ? view.tuning : 0;
  const keys = [];
  for (let key = Math.ceil((keyOf(view.low) - 1) / every) * every; key < keyOf(view.high) + 1; key += every) keys.push([key, view.y(hzOf(key + tuning))]);
  return keys;
}

export function paintRoll(pen, view) {
  const height = view.keyHeight;
  for (const [key, y] of keysIn(view)) {
    pen.fillStyle = isBlack(key) ? "#0f121a" : "#191e2a";
    pen.fillRect(LEFT, y - height / 2, view.width, height);
    pen.fillStyle = key % 12 ? "#00000050" : "#ffffff28";
    if (key % 12 === 0 || key % 12 === 5) pen.fillRect(LEFT, Math.round(y + height / 2), view.width, 1);
  }
}

function paintKeyboard(pen, view) {
  const height = view.keyHeight;
  pen.fillStyle = "#c9cfdb";
  pen.fillRect(LEFT - KEYBOARD, view.top, KEYBOARD, view.height);
  for (const [key, y] of keysIn(view)) {
    pen.fillStyle = "#171b24";
    if (isBlack(key)) pen.fillRect(LEFT - KEYBOARD, y - height / 2, 0.62 * KEYBOARD, height);
    if (isBlack(key) || key % 12 === 0 || key % 12 === 5) pen.fillRect(LEFT - KEYBOARD, y + (isBlack(key) ? 0 : height / 2), KEYBOARD, 0.7);
    pen.fillStyle = key % 12 ? "#7c869b" : "#dde2ec";
    if (key % 12 === 0 || (height > 12 && !isBlack(key))) pen.fillText(noteName(key), 12, y);
  }
}

function paintFrequencies(pen, view) {
  for (const [key, y] of keysIn(view, [1, 3, 6, 12].find((keys) => keys * view.keyHeight > 22) ?? 24)) {
    pen.fillStyle = key % 12 ? "#ffffff09" : "#ffffff18";
    pen.fillRect(LEFT, Math.round(y), view.width, 1);
    [pen.textAlign, pen.fillStyle] = ["left", "#dde2ec"];
    pen.fillText(noteName(key), 12, y);
    [pen.textAlign, pen.fillStyle] = ["right", "#7c869b"];
    pen.fillText(hzOf(key).toFixed(0), LEFT - 6, y);
  }
}

export function paintPitchAxis(pen, view) {
  pen.save();
  pen.beginPath();
  pen.rect(0, view.top, LEFT + view.width, view.height);
  pen.clip();
  pen.clearRect(0, view.top, LEFT, view.height);
  [pen.font, pen.textBaseline, pen.textAlign] = [FONT, "middle", "left"];
  (view.mode === "note" ? paintKeyboard : paintFrequencies)(pen, view);
  pen.restore();
}

export function paintRuler(pen, view) {
  const step = TICKS.find((seconds) => view.x(view.start + seconds) - LEFT > 70) ?? 600;
  [pen.font, pen.textBaseline, pen.textAlign] = [FONT, "middle", "left"];
  for (let tick = Math.ceil(view.start / step); tick * step < view.stop; tick++) {
    const x = Math.round(view.x(tick * step));
    pen.fillStyle = "#414c64";
    pen.fillRect(x, 6, 1, RULER - 6);
    pen.fillStyle = "#929bae";
    pen.fillText(clock(tick * step, Math.max(-Math.floor(Math.log10(step)), 0)), x + 5, 12);
  }
  pen.fillStyle = "#ffb45440";
  if (view.loop) pen.fillRect(view.x(view.loop[0]), 0, view.x(view.loop[1]) - view.x(view.loop[0]), RULER);
}
