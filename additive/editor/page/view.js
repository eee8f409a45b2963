// The picture. Layers are drawn once for each answer from the server, and only moved while zooming and panning.

import { call } from "./api.js";
import { clamp, clock, colourOf, hzOf, keyOf, noteName } from "./format.js";
import { means, paintNotes, spotsIn } from "./notes.js";

export const LEFT = 78;
export const TOP = 24;
const LOWEST = 35;
const FIELDS = ["partial", "time", "hz", "db", "gain", "source", "origin", "selected", "note", "semitones", "delay"];
const [PARTIAL, TIME, HZ, DB, GAIN, SOURCE, , SELECTED, , SEMITONES, DELAY] = FIELDS.keys();
const ROW = FIELDS.length;
const SHADES = 6;

export class View {
  selection = null;
  band = null; // the box being dragged
  dragged = null; // {semitones, delay} of the selected notes, while they are being moved
  notes = [];
  names = [];
  denoised = null; // the denoiser's settings, if it is on
  onShow = () => {};
  onNotes = () => {};
  playhead = 0;
  loop = null;
  audible = []; // for each source
  ready = false;
  #layers = {};
  #rows = new Float32Array();
  #brightest = 0;
  #loudest = -Infinity;
  #fetching = false;
  #stale = false;
  #queued = false;
  #depth = 60; // dB under the loudest partial, past which they are hidden
  #settling = false;

  constructor(canvas, { rate, length }, onError) {
    Object.assign(this, { canvas, onError, duration: length / rate, highest: Math.min(rate / 2, 20000) });
    this.fit();
    new ResizeObserver(() => this.refresh()).observe(canvas);
  }

  get width() { return Math.max(this.canvas.clientWidth - LEFT, 1); }
  get height() { return Math.max(this.canvas.clientHeight - TOP, 1); }
  x(time) { return LEFT + ((time - this.start) / (this.stop - this.start)) * this.width; }
  y(hz) { return TOP + (Math.log(this.high / Math.max(hz, 1)) / Math.log(this.high / this.low)) * this.height; }
  timeAt(x) { return this.start + ((x - LEFT) / this.width) * (this.stop - this.start); }
  hzAt(y) { return this.high * (this.low / this.high) ** ((y - TOP) / this.height); }

  get selectedNotes() {
    const spots = spotsIn(this.selection);
    return spots.length ? this.notes.filter((note) => spots.some((spot) => means(spot, note, this.names))) : [];
  }

  /** Move by shares of the view's width and height. */
  scroll(across, up = 0) {
    const [seconds, ratio] = [across * (this.stop - this.start), (this.high / this.low) ** up];
    this.show(this.start + seconds, this.stop + seconds, this.low * ratio, this.high * ratio);
  }

  /** Scale the time and the range of pitch in view, around the selection if it is there. */
  zoom(across, up) {
    const { time, frequency } = spotsIn(this.selection)[0] ?? this.selection ?? {};
    const [seconds, hz] = [time ?? (this.start + this.stop) / 2, frequency ?? Math.sqrt(this.low * this.high)];
    const [half, ratio] = [Math.max((across * (this.stop - this.start)) / 2, 0.05), Math.max((this.high / this.low) ** (up / 2), 1.1)];
    this.show(...(across === 1 ? [this.start, this.stop] : [seconds - half, seconds + half]), ...(up === 1 ? [] : [hz / ratio, hz * ratio]));
  }

  hideUnder(depth) {
    this.#depth = depth;
    this.refresh();
  }

  /** A dropped note stays where it was dropped until the server's answer shows it there. */
  settle() {
    this.#settling = true;
    this.refresh();
  }

  fit() {
    this.show(0, this.duration, 55, Math.min(this.highest, 10000));
  }

  show(start, stop, low = this.low, high = this.high) {
    const span = Math.min(stop - start, this.duration);
    const ratio = Math.min(high / low, this.highest / LOWEST);
    this.start = clamp(start, 0, this.duration - span);
    this.low = clamp(low, LOWEST, this.highest / ratio);
    [this.stop, this.high] = [this.start + span, this.low * ratio];
    this.onShow();
    this.refresh();
  }

  /** The drawn partials of audible sources at a time. Each has its place now, and where it was found. */
  pointsAt(time, slack = 0) {
    const [rows, points] = [this.#rows, []];
    for (let i = 0; i + ROW < rows.length; i += ROW) {
      const [from, to] = [rows[i + TIME], rows[i + ROW + TIME]];
      if (time < from - slack || time > to + slack || !this.#isDrawn(i) || !this.audible[rows[i + SOURCE]]) continue;
      const share = clamp((time - from) / (to - from || 1), 0, 1);
      const [at, hz] = [TIME, HZ].map((field) => rows[i + field] + share * (rows[i + ROW + field] - rows[i + field]));
      const found = { foundAt: at - rows[i + DELAY], foundHz: hz / 2 ** (rows[i + SEMITONES] / 12) };
      points.push({ ...Object.fromEntries(FIELDS.map((name, n) => [name, rows[i + n]])), hz, db: Math.max(rows[i + DB], rows[i + ROW + DB]), ...found });
    }
    return points;
  }

  /** The one nearest to a pixel, if any is close. The louder of two wins. */
  pointAt(x, y) {
    const distance = ({ hz, db }) => Math.abs(this.y(hz) - y) + (this.#loudest - db) / 15;
    const near = this.pointsAt(this.timeAt(x), this.timeAt(x + 3) - this.timeAt(x)).filter((point) => distance(point) < 9);
    return near.sort((a, b) => distance(a) - distance(b))[0] ?? null;
  }

  /** Whether a line runs from the row at `i` to the next. */
  #isDrawn(i) {
    const rows = this.#rows;
    const joined = [PARTIAL, SEMITONES, DELAY].every((field) => rows[i + field] === rows[i + ROW + field]);
    return joined && Math.max(rows[i + DB], rows[i + ROW + DB]) > this.#loudest - this.#depth;
  }

  /** Fetch what is in view, one request at a time however fast it changes. */
  async refresh() {
    this.draw();
    this.#stale = true;
    if (this.#fetching) return;
    this.#fetching = true;
    this.canvas.ariaBusy = "true";
    while (this.#stale) {
      this.#stale = false;
      await this.#fetch().catch((error) => this.ready && this.onError(error));
      this.draw();
    }
    this.#fetching = false;
    this.canvas.ariaBusy = "false";
  }

  async #fetch() {
    const { start, stop, low, high, denoised } = this;
    const area = { start, stop, low, high, width: Math.min(this.width, 1200), height: Math.min(this.height, 700), denoised };
    const moved = JSON.stringify(area) !== JSON.stringify(this.#layers.spectrogram?.area);
    const settling = this.#settling;
    const [pixels, data, notes] = await Promise.all([
      moved && call("spectrogram", area),
      this.ready ? call("partials", { ...area, selection: this.selection, moves: true }) : new ArrayBuffer(0),
      this.ready ? call("notes", area) : [],
    ]);
    if (pixels) this.#layers.spectrogram = { area, image: this.shaded(new Uint8Array(pixels), area) };
    const rows = new Float32Array(data);
    for (let i = 0; i < rows.length; i += ROW) {
      rows[i + TIME] += rows[i + DELAY];
      rows[i + HZ] *= 2 ** (rows[i + SEMITONES] / 12);
    }
    [this.#rows, this.notes] = [rows, notes];
    if (settling) [this.#settling, this.dragged] = [false, null];
    this.#layers.partials = { area, image: this.#traced(area) };
    this.onNotes();
  }

  shaded(levels, { width, height }) {
    const image = new ImageData(width, height);
    for (const level of levels) this.#brightest = Math.max(this.#brightest, level);
    const shades = Array.from({ length: 256 }, (_, level) => clamp(1 + (level - this.#brightest) / 170, 0, 1) ** 2);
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

  #traced({ start, stop, low, high }) {
    const rows = this.#rows;
    const [width, height] = [this.width, this.height];
    const place = (i) => [
      ((rows[i + TIME] - start) / (stop - start)) * width,
      (Math.log(high / Math.max(rows[i + HZ], 1)) / Math.log(high / low)) * height,
    ];
    for (let i = 0; i < rows.length; i += ROW) this.#loudest = Math.max(this.#loudest, rows[i + DB]);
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
    const canvas = new OffscreenCanvas(width * devicePixelRatio, height * devicePixelRatio);
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.lineJoin = "round";
    for (const [, { shade, source, selected, path }] of [...paths].sort((a, b) => a[0] - b[0])) {
      const share = shade / SHADES;
      const quiet = (this.audible[source] ? 1 : 0.25) * (source === this.audible.length - 1 ? 0.6 : 1);
      pen.strokeStyle = selected ? "#ffffff" : shade ? colourOf(source, this.audible.length) : "#d9485f";
      pen.globalAlpha = selected ? 0.6 + 0.4 * share : shade ? quiet * (0.1 + 0.65 * share) : 0.7;
      pen.lineWidth = 0.8 + 1.5 * share ** 2 * quiet + 0.5 * selected;
      pen.setLineDash(shade ? [] : [3, 4]);
      pen.stroke(path);
    }
    return canvas;
  }

  draw() {
    if (this.#queued) return;
    this.#queued = true;
    requestAnimationFrame(() => {
      this.#queued = false;
      this.#paint();
    });
  }

  #paint() {
    const { canvas } = this;
    const size = [canvas.clientWidth, canvas.clientHeight].map((length) => Math.round(length * devicePixelRatio));
    if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
    const pen = canvas.getContext("2d");
    pen.reset();
    pen.scale(devicePixelRatio, devicePixelRatio);
    const corners = ({ start, stop, low, high }) => [this.x(start), this.y(high), this.x(stop) - this.x(start), this.y(low) - this.y(high)];
    for (const layer of [this.#layers.spectrogram, this.#layers.partials]) if (layer) pen.drawImage(layer.image, ...corners(layer.area));
    paintNotes(pen, this);
    const box = this.band ?? (this.selection?.kind === "box" && this.selection);
    if (box) {
      [pen.fillStyle, pen.strokeStyle] = ["#ffffff10", "#ffffff90"];
      pen.fillRect(...corners(box));
      pen.strokeRect(...corners(box));
    }
    this.#paintAxes(pen);
    pen.fillStyle = "#ffb45440";
    if (this.loop) pen.fillRect(this.x(this.loop[0]), 0, this.x(this.loop[1]) - this.x(this.loop[0]), TOP);
    pen.fillStyle = "#ffffffd0";
    if (this.playhead >= this.start) pen.fillRect(this.x(this.playhead) - 0.5, 0, 1.5, TOP + this.height);
  }

  #paintAxes(pen) {
    pen.clearRect(0, 0, LEFT, TOP + this.height);
    pen.clearRect(0, 0, LEFT + this.width, TOP);
    [pen.font, pen.textBaseline] = ["11px system-ui, sans-serif", "middle"];
    const fill = (colour) => (pen.fillStyle = colour);
    const everyKey = [1, 3, 6, 12].find((keys) => (keys * this.height) / (keyOf(this.high) - keyOf(this.low)) > 22) ?? 24;
    for (let key = Math.ceil(keyOf(this.low) / everyKey) * everyKey; hzOf(key) < this.high; key += everyKey) {
      const y = Math.round(this.y(hzOf(key)));
      fill(key % 12 ? "#ffffff09" : "#ffffff18");
      pen.fillRect(LEFT, y, this.width, 1);
      [pen.textAlign, pen.fillStyle] = ["left", "#dde2ec"];
      pen.fillText(noteName(key), 12, y);
      [pen.textAlign, pen.fillStyle] = ["right", "#7c869b"];
      pen.fillText(hzOf(key).toFixed(0), LEFT - 6, y);
    }
    const steps = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300];
    const step = steps.find((seconds) => this.x(this.start + seconds) - LEFT > 70) ?? 600;
    pen.textAlign = "left";
    for (let tick = Math.ceil(this.start / step); tick * step < this.stop; tick++) {
      const x = Math.round(this.x(tick * step));
      fill("#414c64");
      pen.fillRect(x, 6, 1, TOP - 6);
      fill("#929bae");
      pen.fillText(clock(tick * step, step < 0.1 ? 2 : step < 1 ? 1 : 0), x + 5, 12);
    }
  }
}
