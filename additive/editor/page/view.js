// The picture. Layers are drawn once for each answer from the server, and only moved while zooming and panning.

import { call } from "./api.js";
import { paintPitchAxis, paintRoll, paintRuler } from "./axes.js";
import { clamp, hzOf, keyOf } from "./format.js";
import { notesMeant, paintNotes, pitchNow, spotsIn, timesNow } from "./notes.js";
import { Traces, shaded } from "./traces.js";
import { paintLanes } from "./waveform.js";

export const LEFT = 78;
export const RULER = 24;
const LOWEST = 24;
const OPENING_SECONDS = 16; // of a recording that is over twice as long
const SLIM_LANE = 44;
const FEWEST_KEYS = 16;

export class View {
  mode = "note"; // or "partial", or "restore"
  selection = null;
  band = null; // the box being dragged
  dragged = null; // {semitones, delay, stretch} of the selection, while it is being moved
  drawn = null; // {start, end, pitch} of a note being added or resized
  notes = [];
  marks = []; // of damage
  mark = null; // that is selected
  names = [];
  tuning = 0; // semitones over A440
  restored = null; // the settings of restoration, if the picture shows its result
  noiseSample = null;
  following = true; // whether the roll still fits itself to its notes
  held = null; // a promise that fetching waits for
  onShow = () => {};
  onFetched = () => {};
  playhead = 0;
  loop = null;
  audible = []; // for each source
  traces = new Traces(this);
  layers = {};
  #meant = {};
  #fetching = null;
  #stale = false;
  #queued = false;

  constructor(canvas, { rate, length, channels }, onError) {
    Object.assign(this, { canvas, onError, duration: length / rate, highest: Math.min(rate / 2, 20000), channels: Math.min(channels, 2) });
    this.show(0, this.duration > 2 * OPENING_SECONDS ? OPENING_SECONDS : this.duration, ...this.#wholeRange);
    new ResizeObserver(() => this.refresh()).observe(canvas);
  }

  /** Where the waveform's lanes end, and the pitch axis begins. */
  get top() { return RULER + (this.mode === "restore" ? Math.round(0.62 * (this.canvas.clientHeight - RULER)) : SLIM_LANE); }
  get width() { return Math.max(this.canvas.clientWidth - LEFT, 1); }
  get height() { return Math.max(this.canvas.clientHeight - this.top, 1); }
  get keyHeight() { return this.height / (keyOf(this.high) - keyOf(this.low)); }
  get #wholeRange() { return [55, Math.min(this.highest, this.mode === "restore" ? 20000 : 10000)]; }
  x(time) { return LEFT + ((time - this.start) / (this.stop - this.start)) * this.width; }
  y(hz) { return this.top + (Math.log(this.high / Math.max(hz, 1)) / Math.log(this.high / this.low)) * this.height; }
  timeAt(x) { return this.start + ((x - LEFT) / this.width) * (this.stop - this.start); }
  hzAt(y) { return this.high * (this.low / this.high) ** ((y - this.top) / this.height); }
  corners({ start, stop, low, high }) { return [this.x(start), this.y(high), this.x(stop) - this.x(start), this.y(low) - this.y(high)]; }

  get selectedNotes() {
    const { selection, notes } = this;
    if (this.#meant.selection !== selection || this.#meant.notes !== notes) this.#meant = { selection, notes, found: notesMeant(selection, notes, this.names) };
    return this.#meant.found;
  }

  /** Move by shares of the view's width and height. */
  scroll(across, up = 0) {
    const [seconds, ratio] = [across * (this.stop - this.start), (this.high / this.low) ** up];
    this.following &&= !up;
    this.show(this.start + seconds, this.stop + seconds, this.low * ratio, this.high * ratio);
  }

  /** Scale the time and the range of pitch in view, around the selection if it is there. */
  zoom(across, up) {
    const { time, frequency } = spotsIn(this.selection)[0] ?? this.selection ?? {};
    const [seconds, hz] = [this.mark?.start ?? time ?? (this.start + this.stop) / 2, frequency ?? Math.sqrt(this.low * this.high)];
    const [half, ratio] = [Math.max(across * (this.stop - this.start), this.shortest) / 2, Math.max((this.high / this.low) ** (up / 2), 1.1)];
    this.following &&= up === 1;
    this.show(...(across === 1 ? [this.start, this.stop] : [seconds - half, seconds + half]), ...(up === 1 ? [] : [hz / ratio, hz * ratio]));
  }

  /** The seconds that the view can be zoomed in to. A click lasts a few samples. */
  get shortest() { return this.mode === "restore" ? 0.004 : 0.1; }

  enter(mode) {
    [this.mode, this.following, this.mark] = [mode, true, null];
    this.show(this.start, this.start + Math.max(this.stop - this.start, this.shortest), ...this.#fittingRange());
  }

  fit() {
    this.following = true;
    this.show(0, this.duration, ...this.#fittingRange());
  }

  #fittingRange() {
    const inView = (note) => timesNow(note)[1] > this.start && timesNow(note)[0] < this.stop;
    const keys = this.notes.filter((note) => this.audible[note.source] && inView(note)).map((note) => keyOf(pitchNow(note)));
    if (this.mode !== "note" || !keys.length) return this.#wholeRange;
    const [low, high] = [Math.min(...keys), Math.max(...keys)];
    const margin = Math.max((FEWEST_KEYS - high + low) / 2, 3);
    return [hzOf(low - margin), hzOf(high + margin)];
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

  /** Fetch what is in view, one request at a time however fast it changes. */
  refresh() {
    this.draw();
    this.#stale = true;
    this.canvas.ariaBusy = "true";
    return (this.#fetching ??= (async () => {
      while (this.#stale) {
        await this.held;
        this.#stale = false;
        await this.#fetch().catch(this.onError);
        this.draw();
      }
      this.#fetching = null;
      this.canvas.ariaBusy = "false";
    })());
  }

  async #fetch() {
    const { start, stop, low, high, restored, mode, selection } = this;
    const area = { start, stop, low, high, width: Math.min(this.width, 1200), height: Math.min(this.height, 700), denoised: restored };
    const restoring = mode === "restore";
    const layer = async (name, make, asked = JSON.stringify([start, stop, area.width, restored])) => {
      if (asked === this.layers[name]?.asked) return;
      this.layers[name] = { asked, area, data: make(await call(name, area)) };
      this.draw();
    };
    const [rows, notes, marks] = await Promise.all([
      restoring ? new ArrayBuffer(0) : call("partials", { ...area, selection, moves: true, pieces: true }),
      restoring ? [] : call("notes", area),
      call("damage", area),
      layer("waveform", (data) => new Float32Array(data)),
      mode !== "note" && layer("spectrogram", (data) => shaded(new Uint8Array(data), area), JSON.stringify(area)),
      restoring && layer("speed", (data) => new Float32Array(data)),
    ]);
    Object.assign(this, { notes, marks, mark: marks.find((mark) => ["kind", "start", "channel"].every((key) => mark[key] === this.mark?.[key])) ?? null });
    this.traces.take(new Float32Array(rows), area);
    const [lowest, highest] = this.#fittingRange();
    const fits = [lowest / this.low, highest / this.high].every((ratio) => Math.abs(Math.log2(ratio)) < 0.01);
    if (this.following && !fits && notes.length && !this.#stale && lowest >= LOWEST && highest <= this.highest) this.show(this.start, this.stop, lowest, highest);
    this.onFetched();
  }

  draw() {
    // For assistive tools and tests, which cannot see the canvas.
    this.canvas.dataset.shown = JSON.stringify({ start: this.start, stop: this.stop, low: this.low, high: this.high, top: this.top });
    if (this.#queued) return;
    this.#queued = true;
    requestAnimationFrame(() => {
      this.#queued = false;
      this.#paint();
    });
  }

  #paint() {
    const { canvas, layers: { spectrogram } } = this;
    const size = [canvas.clientWidth, canvas.clientHeight].map((length) => Math.round(length * devicePixelRatio));
    if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
    const pen = canvas.getContext("2d");
    pen.reset();
    pen.scale(devicePixelRatio, devicePixelRatio);
    if (this.mode === "note") paintRoll(pen, this);
    else if (spectrogram) pen.drawImage(spectrogram.data, ...this.corners(spectrogram.area));
    this.traces.paint(pen);
    paintNotes(pen, this);
    const box = this.band ?? (this.selection?.kind === "box" && !this.traces.handle && this.selection);
    [pen.fillStyle, pen.strokeStyle, pen.lineWidth] = ["#ffffff10", "#ffffff90", 1];
    if (box && this.mode !== "restore") {
      pen.fillRect(...this.corners(box));
      pen.strokeRect(...this.corners(box));
    }
    pen.clearRect(0, 0, LEFT + this.width, this.top);
    paintLanes(pen, this);
    pen.fillStyle = "#ffffff22";
    if (box && this.mode === "restore") pen.fillRect(this.x(box.start), RULER, this.x(box.stop) - this.x(box.start), canvas.clientHeight);
    paintPitchAxis(pen, this);
    paintRuler(pen, this);
    pen.fillStyle = "#ffffffd0";
    if (this.playhead >= this.start) pen.fillRect(this.x(this.playhead) - 0.5, 0, 1.5, canvas.clientHeight);
  }
}
