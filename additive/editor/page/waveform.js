// The lanes over the pitch axis: the waveform with its damage, and under Restore the speed.

import { FONT } from "./axes.js";
import { signed } from "./format.js";
import { LEFT, RULER } from "./view.js";

const SPEED_LANE = 84;
const FEW_MARKS = 40;
const REACH = 4; // pixels around a mark that still hit it
const MARK_COLOURS = { click: "#ff7b9c", dropout: "#c49bff", gap: "#c49bff", clipping: "#f2e863" };

const bottomOf = (view) => view.top - (view.mode === "restore" ? SPEED_LANE : 0);
export const peakOf = (values) => values.reduce((peak, value) => Math.max(peak, Math.abs(value)), 0);

/** Fill between the least and the most of each column. `yOf` gives a value's pixel. */
export function paintBand(pen, extremes, left, right, yOf) {
  const count = extremes.length / 2;
  const xOf = (column) => left + ((right - left) * (column + 0.5)) / count;
  pen.beginPath();
  for (let column = 0; column < count; column++) pen.lineTo(xOf(column), yOf(extremes[2 * column + 1]) - 0.5);
  for (let column = count - 1; column >= 0; column--) pen.lineTo(xOf(column), yOf(extremes[2 * column]) + 0.5);
  pen.fill();
}

/** The top and the height of a channel's lane. -1 is all of them. */
function laneOf(view, channel) {
  const height = bottomOf(view) - RULER;
  return channel < 0 || view.mode !== "restore" ? [RULER, height] : [RULER + (Math.min(channel, view.channels - 1) * height) / view.channels, height / view.channels];
}

/** The shortest mark under a pixel. */
export function markAt(view, x, y) {
  const under = view.marks.filter((mark) => {
    const [top, height] = laneOf(view, mark.channel);
    return y >= top && y < top + height && x > view.x(mark.start) - REACH && x < view.x(mark.stop) + REACH;
  });
  const cost = ({ start, stop }) => Math.abs(view.x(start) - x) + Math.abs(view.x(stop) - x);
  return under.sort((a, b) => cost(a) - cost(b))[0] ?? null;
}

function paintMarks(pen, view) {
  const faintness = Math.min(FEW_MARKS / view.marks.length, 1) ** 0.5; // so that crackle does not hide the sound
  for (const mark of view.marks) {
    const [[top, height], left] = [laneOf(view, mark.channel), view.x(mark.start)];
    const width = Math.max(view.x(mark.stop) - left, 1);
    pen.fillStyle = mark === view.mark ? "#ffffff" : mark.rejected ? "#929bae" : MARK_COLOURS[mark.kind];
    pen.globalAlpha = (width < 4 ? 0.7 : 0.2) * (mark === view.mark ? 1.4 : faintness);
    pen.fillRect(left, top, width, height);
    pen.globalAlpha = 1;
    pen.fillRect(left - 1.5, mark.kind === "clipping" ? top + height - 4 : top, width + 3, 4);
  }
}

function paintWave(pen, view) {
  const { area, data } = view.layers.waveform;
  const [size, peak] = [2 * area.width, Math.max(peakOf(data), 1e-4)];
  for (const [version, colour] of ["#d9485f", "#6f9fd8"].entries()) { // so that only what was repaired shows in red
    pen.fillStyle = colour;
    if (!version && !data.some((value, i) => i < data.length / 2 && value !== data[i + data.length / 2])) continue;
    for (let channel = 0; channel < view.channels; channel++) {
      const [[top, height], first] = [laneOf(view, channel), (version * view.channels + channel) * size];
      paintBand(pen, data.subarray(first, first + size), view.x(area.start), view.x(area.stop), (value) => top + height / 2 - (value / peak) * (height / 2 - 5));
    }
  }
  return peak;
}

function paintSpeed(pen, view) {
  const { area, data } = view.layers.speed;
  const [middle, most] = [view.top - SPEED_LANE / 2, Math.max(peakOf(data.map((speed) => speed - 1)), 0.002)];
  pen.fillStyle = "#2a303d";
  pen.fillRect(LEFT, middle, view.width, 1);
  pen.fillStyle = "#7ee787";
  paintBand(pen, data, view.x(area.start), view.x(area.stop), (speed) => middle - ((speed - 1) / most) * (SPEED_LANE / 2 - 8));
  return most;
}

export function paintLanes(pen, view) {
  const { mode, layers, noiseSample, top } = view;
  const [bottom, labels] = [bottomOf(view), []];
  [pen.font, pen.textBaseline, pen.textAlign] = [FONT, "middle", "left"];
  if (noiseSample) {
    const [left, right] = noiseSample.map((time) => view.x(time));
    pen.fillStyle = "#4fe3d030";
    pen.fillRect(left, RULER, right - left, bottom - RULER);
    pen.fillStyle = "#4fe3d0";
    pen.fillText("noise", left + 4, bottom - 12);
  }
  paintMarks(pen, view);
  if (layers.waveform) labels.push([`${signed(20 * Math.log10(paintWave(pen, view)), 0)} dB`, RULER + 8]);
  if (mode === "restore") labels.push(["Speed", top - SPEED_LANE / 2]);
  if (mode === "restore" && layers.speed?.data.length) {
    const most = 100 * paintSpeed(pen, view);
    labels.push([`${signed(most, 2)}%`, bottom + 9], [`${signed(-most, 2)}%`, top - 9]);
  }
  pen.clearRect(0, RULER, LEFT, top - RULER);
  pen.fillStyle = "#2a303d";
  for (const y of [bottom, top]) pen.fillRect(0, y - 1, LEFT + view.width, 1);
  pen.fillStyle = "#7c869b";
  for (const [text, y] of labels) pen.fillText(text, 12, y);
}
