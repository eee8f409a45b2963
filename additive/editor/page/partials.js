// The spectrogram's shades, and the partials over it: drawing them, and finding one.

import { clamp, colourOf } from "./format.js";

const FIELDS = ["partial", "time", "hz", "db", "gain", "source", "origin", "selected", "note", "semitones", "delay", "piece"];
const [, TIME, HZ, DB, GAIN, SOURCE, , SELECTED, , SEMITONES, DELAY, PIECE] = FIELDS.keys();
const ROW = FIELDS.length;
const SHADES = 6;
const PADDING = 6; // pixels around selected partials
let brightest = 0;

export function shaded(levels, { width, height }) {
  const image = new ImageData(width, height);
  for (const level of levels) brightest = Math.max(brightest, level);
  const shades = Array.from({ length: 256 }, (_, level) => clamp(1 + (level - brightest) / 170, 0, 1) ** 2);
  levels.forEach((level, i) => {
    image.data[4 * i] = 11 + 48 * shades[level];
    image.data[4 * i + 1] = 13 + 57 * shades[level];
    image.data[4 * i + 2] = 18 + 82 * shades[level];
    image.data[4 * i + 3] = 255;
  });
  const canvas = new OffscreenCanvas(width, height);
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

export class Traces {
  depth = 60; // dB under the loudest partial, past which they are hidden
  movable = false; // whether partials can be dragged, as a model's can
  #rows = new Float32Array();
  #loudest = -Infinity;
  #area = null;
  #images = []; // of the others, and of the selected
  #bounds = null; // of the selected

  constructor(view) {
    this.view = view;
  }

  take(rows, area) {
    let [start, stop, low, high] = [Infinity, -Infinity, Infinity, -Infinity];
    for (let i = 0; i < rows.length; i += ROW) {
      const [time, hz] = [(rows[i + TIME] += rows[i + DELAY]), (rows[i + HZ] *= 2 ** (rows[i + SEMITONES] / 12))];
      this.#loudest = Math.max(this.#loudest, rows[i + DB]);
      if (rows[i + SELECTED]) [start, stop, low, high] = [Math.min(start, time), Math.max(stop, time), Math.min(low, hz), Math.max(high, hz)];
    }
    [this.#rows, this.#area, this.#bounds] = [rows, area, start <= stop ? { start, stop, low, high } : null];
    this.#images = rows.length ? this.#traced(area) : [];
  }

  /** The place of the selected partials, if they can be dragged by it. */
  get handle() {
    return this.movable && this.view.mode === "partial" && this.view.selection ? this.#bounds : null;
  }

  /** What dragging from a pixel does to them: "move", "stretch" or nothing. */
  gripAt(x, y) {
    if (!this.handle) return null;
    const [left, top, width, height] = this.view.corners(this.handle);
    if (y < top - PADDING || y > top + height + PADDING) return null;
    return Math.abs(x - left - width) <= PADDING ? "stretch" : x > left - PADDING && x < left + width ? "move" : null;
  }

  /** The drawn partials of audible sources at a time. Each has its place now, and where it was found. */
  pointsAt(time, slack = 0) {
    const [rows, points] = [this.#rows, []];
    for (let i = 0; i + ROW < rows.length; i += ROW) {
      const [from, to] = [rows[i + TIME], rows[i + ROW + TIME]];
      if (time < from - slack || time > to + slack || !this.#isDrawn(i) || !this.view.audible[rows[i + SOURCE]]) continue;
      const share = clamp((time - from) / (to - from || 1), 0, 1);
      const [at, hz, delay, semitones] = [TIME, HZ, DELAY, SEMITONES].map((field) => rows[i + field] + share * (rows[i + ROW + field] - rows[i + field]));
      const found = { foundAt: at - delay, foundHz: hz / 2 ** (semitones / 12) };
      points.push({ ...Object.fromEntries(FIELDS.map((name, n) => [name, rows[i + n]])), hz, db: Math.max(rows[i + DB], rows[i + ROW + DB]), ...found });
    }
    return points;
  }

  /** The one nearest to a pixel, if any is close. The louder of two wins. */
  pointAt(x, y) {
    const { view } = this;
    const distance = ({ hz, db }) => Math.abs(view.y(hz) - y) + (this.#loudest - db) / 15;
    const near = this.pointsAt(view.timeAt(x), view.timeAt(x + 3) - view.timeAt(x)).filter((point) => distance(point) < 9);
    return (y > view.top && near.sort((a, b) => distance(a) - distance(b))[0]) || null;
  }

  paint(pen) {
    const { view, handle } = this;
    const [others, selected] = this.#images;
    if (!others) return;
    const { semitones = 0, delay = 0, stretch = 1 } = view.dragged ?? {};
    const [anchor, ratio] = [this.#bounds?.start ?? 0, 2 ** (semitones / 12)];
    const later = (time) => anchor + (time - anchor) * stretch + delay;
    const moved = ({ start, stop, low, high }) => view.corners({ start: later(start), stop: later(stop), low: low * ratio, high: high * ratio });
    pen.globalAlpha = view.mode === "note" ? 0.55 : 1;
    pen.drawImage(others, ...view.corners(this.#area));
    pen.globalAlpha = 1;
    if (selected) pen.drawImage(selected, ...moved(this.#area));
    if (!handle) return;
    const [left, top, width, height] = moved(handle);
    [pen.fillStyle, pen.strokeStyle, pen.lineWidth] = ["#ffffffd0", "#ffffff90", 1];
    pen.strokeRect(left, top - PADDING, width, height + 2 * PADDING);
    pen.fillRect(left + width - 2, top + height / 2 - 10, 5, 20);
  }

  /** Whether a line runs from the row at `i` to the next. */
  #isDrawn(i) {
    const rows = this.#rows;
    return rows[i + PIECE] === rows[i + ROW + PIECE] && Math.max(rows[i + DB], rows[i + ROW + DB]) > this.#loudest - this.depth;
  }

  #traced({ start, stop, low, high }) {
    const rows = this.#rows;
    const { width, height, audible } = this.view;
    const place = (i) => [
      ((rows[i + TIME] - start) / (stop - start)) * width,
      (Math.log(high / Math.max(rows[i + HZ], 1)) / Math.log(high / low)) * height,
    ];
    const paths = new Map(); // one for each style, so that there are few strokes
    let previous = null;
    for (let i = 0; i + ROW < rows.length; i += ROW) {
      if (!this.#isDrawn(i)) {
        previous = null;
        continue;
      }
      const db = Math.max(rows[i + DB], rows[i + ROW + DB]) + 20 * Math.log10(rows[i + GAIN]);
      const shade = rows[i + GAIN] ? clamp(Math.ceil(SHADES * (1 + (db - this.#loudest) / 55)), 1, SHADES) : 0;
      const style = rows[i + SELECTED] * 1e4 + shade * 100 + 99 - rows[i + SOURCE];
      if (!paths.has(style)) paths.set(style, { shade, source: rows[i + SOURCE], selected: rows[i + SELECTED], path: new Path2D() });
      const { path } = paths.get(style);
      if (style !== previous) path.moveTo(...place(i));
      path.lineTo(...place(i + ROW));
      previous = style;
    }
    const pens = Array.from({ length: this.#bounds ? 2 : 1 }, () => new OffscreenCanvas(width * devicePixelRatio, height * devicePixelRatio).getContext("2d"));
    for (const pen of pens) pen.scale(devicePixelRatio, devicePixelRatio);
    for (const [, { shade, source, selected, path }] of [...paths].sort((a, b) => a[0] - b[0])) {
      const [pen, share] = [pens[selected], shade / SHADES];
      const quiet = (audible[source] ? 1 : 0.25) * (source === audible.length - 1 ? 0.6 : 1);
      pen.strokeStyle = selected ? "#ffffff" : shade ? colourOf(source, audible.length) : "#d9485f";
      pen.globalAlpha = selected ? 0.6 + 0.4 * share : shade ? quiet * (0.1 + 0.65 * share) : 0.7;
      [pen.lineWidth, pen.lineJoin] = [0.8 + 1.5 * share ** 2 * quiet + 0.5 * selected, "round"];
      pen.setLineDash(shade ? [] : [3, 4]);
      pen.stroke(path);
    }
    return pens.map((pen) => pen.canvas);
  }
}
