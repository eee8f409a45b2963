// The view: the range of time and frequency on the canvas, what is shown in it, and what is selected.
//
// Time runs linearly from `start` to `stop` seconds, and frequency logarithmically from `low` to `high` Hz. An area is
// an object with those four keys. Each layer is rendered once for each answer from the server. While the user zooms or
// scrolls, the last rendering is only moved and scaled, until the next answer arrives.

import { call } from "./api.js";
import { paintFrequencyAxis, paintPianoRoll, paintRuler } from "./axes.js";
import { clamp, hzToKey, keyToHz } from "./format.js";
import { editedPitch, editedTimes, findSelectedNotes, noteReferencesIn, soundsDuring } from "./notes.js";
import { PartialLayer } from "./partials.js";
import { paintNotes } from "./roll.js";
import { renderSpectrogram } from "./spectrogram.js";
import { AXIS_WIDTH, COLOURS, RULER_HEIGHT } from "./theme.js";
import { paintLanes } from "./waveform.js";

/** Scrolling by a page moves the view by this fraction of its width. */
export const PAGE_FRACTION = 0.8;
/** This is the lowest frequency of a view that the server accepts. */
export const MIN_VIEW_HZ = 1;
/** These are the edges of a box that takes partials at any frequency, even those that were moved out of hearing. */
export const ALL_FREQUENCIES = { low: 0, high: 1e9 };

// These limit how far the view can be scrolled and zoomed.
const MIN_HZ = 24;
const MAX_HZ = 20000;
const MIN_SPAN_SECONDS = 0.1;
const MIN_RESTORE_SPAN_SECONDS = 0.004; // A click lasts only a few samples.
const MIN_HALF_RANGE_RATIO = 1.1; // Zooming by key leaves at least this ratio of frequency on each side of the centre.

// These give the range that is shown at first. Under Restore, it reaches up to MAX_HZ.
const DEFAULT_LOW_HZ = 55;
const DEFAULT_HIGH_HZ = 10000;
const OPENING_SECONDS = 16; // A sound that is over twice this long opens at its first seconds, and any other whole.

// These control how the piano roll fits itself to its notes.
const MIN_FITTED_SEMITONES = 16;
const MIN_FIT_MARGIN_SEMITONES = 3;
const FIT_TOLERANCE_OCTAVES = 0.01;

// The waveform's lanes have this height in pixels, or under Restore this fraction of the height below the ruler.
const WAVEFORM_HEIGHT = 44;
const RESTORE_LANES_FRACTION = 0.62;
// The server computes at most this many pixels, and a larger canvas scales them up.
const MAX_FETCHED_WIDTH = 1200;
const MAX_FETCHED_HEIGHT = 700;
// In a wider view of a recording, the waveform and the spectrogram leave out the edits, which would take too long.
const MAX_EDITED_SECONDS = 60;
const PLAYHEAD_WIDTH = 1.5;

const isSameMark = (a, b) => a.kind === b.kind && a.start === b.start && a.channel === b.channel;

export class View {
  mode = "note"; // This is "note" for the piano roll, "partial" or "restore".
  autoFit = true; // While this is true, the piano roll fits its range of pitch to the notes in view.
  selection = null; // The top of notes.js lists the kinds of selection.
  selectedMark = null;

  // These show a drag that is under way. Each is null otherwise.
  boxPreview = null; // This is the area that is being selected.
  movePreview = null; // This is the {semitones, delay, stretch} by which the selection is being moved.
  notePreview = null; // This is the {start, end, pitch} of a note that is being added or resized.

  // These come from the server, for the area in view.
  notes = [];
  marks = []; // Each is a damaged place, as the top of restoring.js describes.
  partials = new PartialLayer(this);
  layers = {}; // This holds the {cacheKey, area, width, data} of "waveform", "spectrogram" and "speed".

  // The other parts of the page keep these up to date.
  sourceNames = [];
  audible = []; // This has a boolean for each source.
  tuning = 0; // The recording is tuned this many semitones above A440.
  noiseRange = null; // This is the [start, stop] of the noise sample, in seconds.
  restoration = null; // This holds the settings and findings of any restoration. A change fetches the layers again.
  editedSound = null; // This changes whenever the edited sound may have, and is null while nothing is edited.
  playhead = 0;
  loop = null;
  onRangeChange = () => {};
  onFetched = () => {};

  #selectedNotesCache = {};
  #fetchLoop = null; // This is the promise of the fetching that is under way.
  #fetchDelay = null;
  #needsFetch = false;
  #paintIsQueued = false;

  /** `onError` is called with the error of any request that fails. */
  constructor(canvas, { rate, length, channels, is_model: isModel }, onError) {
    this.isModel = isModel;
    this.canvas = canvas;
    this.onError = onError;
    this.duration = length / rate;
    this.maxHz = Math.min(rate / 2, MAX_HZ);
    this.channels = Math.min(channels, 2); // The server sends at most two channels.
    const stop = this.duration > 2 * OPENING_SECONDS ? OPENING_SECONDS : this.duration;
    this.show(0, stop, ...this.#defaultFrequencyRange());
    new ResizeObserver(() => this.refresh()).observe(canvas);
  }

  get sourceCount() {
    return this.audible.length;
  }

  /** Return the fetched notes that are selected. They are found again only when the selection or the notes change. */
  get selectedNotes() {
    const { selection, notes } = this;
    if (this.#selectedNotesCache.selection !== selection || this.#selectedNotesCache.notes !== notes) {
      this.#selectedNotesCache = { selection, notes, result: findSelectedNotes(selection, notes, this.sourceNames) };
    }
    return this.#selectedNotesCache.result;
  }

  // The members from here on give the geometry of the plot, in pixels.

  /** Return the y at which the waveform's lanes end, and the plot of frequency begins. */
  get top() {
    if (this.mode !== "restore") return RULER_HEIGHT + WAVEFORM_HEIGHT;
    return RULER_HEIGHT + Math.round(RESTORE_LANES_FRACTION * (this.canvas.clientHeight - RULER_HEIGHT));
  }

  get width() {
    return Math.max(this.canvas.clientWidth - AXIS_WIDTH, 1);
  }

  get height() {
    return Math.max(this.canvas.clientHeight - this.top, 1);
  }

  /** Return the height of one semitone. */
  get keyHeight() {
    return this.height / (hzToKey(this.high) - hzToKey(this.low));
  }

  timeToX(time) {
    return AXIS_WIDTH + ((time - this.start) / this.span) * this.width;
  }

  xToTime(x) {
    return this.start + ((x - AXIS_WIDTH) / this.width) * this.span;
  }

  hzToY(hz) {
    const positiveHz = Math.max(hz, 1); // A logarithmic axis has no place for 0 Hz.
    return this.top + (Math.log(this.high / positiveHz) / Math.log(this.high / this.low)) * this.height;
  }

  yToHz(y) {
    return this.high * (this.low / this.high) ** ((y - this.top) / this.height);
  }

  /** Return an area's [left, top, width, height], in the order that the drawing methods of a canvas take. */
  rectangleOf({ start, stop, low, high }) {
    const left = this.timeToX(start);
    const top = this.hzToY(high);
    return [left, top, this.timeToX(stop) - left, this.hzToY(low) - top];
  }

  // The members from here on give and change the range in view.

  get area() {
    return { start: this.start, stop: this.stop, low: this.low, high: this.high };
  }

  /** Return the seconds in view. */
  get span() {
    return this.stop - this.start;
  }

  /** Return the fewest seconds to which the view can be zoomed. */
  get minSpan() {
    return this.mode === "restore" ? MIN_RESTORE_SPAN_SECONDS : MIN_SPAN_SECONDS;
  }

  /** Show a range of seconds and Hz. A range that reaches past a limit is moved back inside, and keeps its size. */
  show(start, stop, low = this.low, high = this.high) {
    const span = Math.min(stop - start, this.duration);
    this.start = clamp(start, 0, this.duration - span);
    this.stop = this.start + span;
    const ratio = Math.min(high / low, this.maxHz / MIN_HZ);
    this.low = clamp(low, MIN_HZ, this.maxHz / ratio);
    this.high = this.low * ratio;
    this.onRangeChange();
    this.refresh();
  }

  /** Scroll until the view begins at this time. */
  scrollTo(start) {
    this.show(start, start + this.span);
  }

  /** Scroll to the right and upward, by fractions of the view's width and height. */
  scroll(widthFraction, heightFraction = 0) {
    const seconds = widthFraction * this.span;
    const ratio = (this.high / this.low) ** heightFraction;
    if (heightFraction) this.autoFit = false;
    this.show(this.start + seconds, this.stop + seconds, this.low * ratio, this.high * ratio);
  }

  /** Multiply the seconds in view by a factor, centred on any selected mark, note or partial. */
  zoomTime(factor) {
    const centre = this.selectedMark?.start ?? this.#selectedPoint()?.time ?? (this.start + this.stop) / 2;
    const span = Math.max(factor * this.span, this.minSpan);
    this.show(centre - span / 2, centre + span / 2);
  }

  /** Multiply the octaves in view by a factor, centred on any selected note or partial. */
  zoomPitch(factor) {
    const centreHz = this.#selectedPoint()?.frequency ?? Math.sqrt(this.low * this.high);
    const halfRangeRatio = Math.max((this.high / this.low) ** (factor / 2), MIN_HALF_RANGE_RATIO);
    this.autoFit = false;
    this.show(this.start, this.stop, centreHz / halfRangeRatio, centreHz * halfRangeRatio);
  }

  /** Show the whole sound, and fit the range of pitch to it. */
  zoomToFit() {
    this.autoFit = true;
    this.show(0, this.duration, ...this.#fittedFrequencyRange());
  }

  setMode(mode) {
    this.mode = mode;
    this.autoFit = true;
    this.selectedMark = null;
    this.show(this.start, this.start + Math.max(this.span, this.minSpan), ...this.#fittedFrequencyRange());
  }

  /** Return the {time, frequency} of the selected partial or the first selected note, if there is one. */
  #selectedPoint() {
    const [note] = this.selectedNotes;
    if (!note) return this.selection?.kind === "partial" ? this.selection : noteReferencesIn(this.selection)[0];
    const [start, end] = editedTimes(note);
    return { time: (start + end) / 2, frequency: editedPitch(note) };
  }

  #defaultFrequencyRange() {
    return [DEFAULT_LOW_HZ, this.mode === "restore" ? this.maxHz : Math.min(this.maxHz, DEFAULT_HIGH_HZ)];
  }

  /** Return the [low, high] in Hz around the audible notes on the piano roll, or else the default range. */
  #fittedFrequencyRange() {
    const { area } = this;
    const notes = this.notes.filter((note) => this.audible[note.source] && soundsDuring(note, area));
    if (this.mode !== "note" || !notes.length) return this.#defaultFrequencyRange();
    const keys = notes.map((note) => hzToKey(editedPitch(note)));
    const lowestKey = Math.min(...keys);
    const highestKey = Math.max(...keys);
    const margin = Math.max((MIN_FITTED_SEMITONES - (highestKey - lowestKey)) / 2, MIN_FIT_MARGIN_SEMITONES);
    return [keyToHz(lowestKey - margin), keyToHz(highestKey + margin)];
  }

  /** Fit the range of pitch to the notes that were just fetched, unless the user has set that range. */
  #fitToNotes() {
    // If another fetch is due, these notes may belong to an earlier range of time.
    if (!this.autoFit || !this.notes.length || this.#needsFetch) return;
    const [low, high] = this.#fittedFrequencyRange();
    const isClose = (a, b) => Math.abs(Math.log2(a / b)) < FIT_TOLERANCE_OCTAVES;
    const alreadyFits = isClose(low, this.low) && isClose(high, this.high);
    // Each fit leads to a fetch and to another fit. With a range that `show` cannot reach, this would never end.
    const isReachable = low >= MIN_HZ && high <= this.maxHz;
    if (!alreadyFits && isReachable) this.show(this.start, this.stop, low, high);
  }

  // The members from here on fetch what is in view.

  /** Make the next fetch wait for a promise, so that the server can do something more urgent first. */
  delayFetchUntil(promise) {
    this.#fetchDelay = promise;
  }

  /** Redraw, and fetch what is in view. Resolve when the view is up to date. */
  refresh() {
    this.draw();
    this.#needsFetch = true;
    this.canvas.ariaBusy = "true";
    this.#fetchLoop ??= this.#fetchUntilCurrent();
    return this.#fetchLoop;
  }

  /** Fetch until nothing has changed meanwhile. Only one fetch runs at a time, however fast the view changes. */
  async #fetchUntilCurrent() {
    while (this.#needsFetch) {
      await this.#fetchDelay;
      this.#needsFetch = false;
      await this.#fetch().catch(this.onError);
      this.draw();
    }
    this.#fetchLoop = null;
    this.canvas.ariaBusy = "false";
  }

  /** Fetch the partials, notes, marks and layers that the mode shows, for the area in view. */
  async #fetch() {
    const { area, mode, selection, restoration } = this;
    const width = Math.min(this.width, MAX_FETCHED_WIDTH);
    const height = Math.min(this.height, MAX_FETCHED_HEIGHT);
    const showsRestoration = restoration !== null; // The spectrogram is then taken after both repair and denoising.
    const showsEdits = mode !== "restore" && (this.isModel || this.span <= MAX_EDITED_SECONDS);
    const editedSound = showsEdits ? this.editedSound : null;
    const request = { ...area, width, height, denoised: showsRestoration, edited: editedSound !== null };

    /** Fetch a layer and decode its bytes, unless the values on which it depends are the same as last time. */
    const fetchLayer = async (name, dependencies, decode) => {
      const cacheKey = JSON.stringify(dependencies);
      if (cacheKey === this.layers[name]?.cacheKey) return;
      const data = decode(await call(name, request));
      this.layers[name] = { cacheKey, area, width, data };
      this.draw();
    };
    const laneDependencies = [area.start, area.stop, width, restoration, editedSound];
    const toFloats = (bytes) => new Float32Array(bytes);
    const toImage = (bytes) => renderSpectrogram(new Uint8Array(bytes), width, height);

    const isRestoring = mode === "restore";
    // "moves" asks for the columns NOTE_ID, SEMITONES and DELAY of partials.js, and "pieces" for LINE_ID.
    const optionalColumns = { moves: true, pieces: true };
    const [partialBytes, notes, marks] = await Promise.all([
      isRestoring ? new ArrayBuffer(0) : call("partials", { ...request, selection, ...optionalColumns }),
      isRestoring ? [] : call("notes", request),
      call("damage", request),
      fetchLayer("waveform", laneDependencies, toFloats),
      mode === "note" ? null : fetchLayer("spectrogram", [request, restoration, editedSound], toImage),
      isRestoring ? fetchLayer("speed", laneDependencies, toFloats) : null,
    ]);
    this.notes = notes;
    this.marks = marks;
    if (this.selectedMark) this.selectedMark = marks.find((mark) => isSameMark(mark, this.selectedMark)) ?? null;
    this.partials.setRows(toFloats(partialBytes), area);
    this.#fitToNotes();
    this.onFetched();
  }

  // The members from here on draw the canvas.

  /** Stop showing a move or a note that was being dragged. */
  clearEditPreviews() {
    this.movePreview = null;
    this.notePreview = null;
    this.draw();
  }

  /** Paint the canvas in the next frame of animation, from what has already been fetched. */
  draw() {
    // Assistive tools and tests cannot see the canvas, so its range is also written out as text.
    this.canvas.dataset.shown = JSON.stringify({ ...this.area, top: this.top });
    if (this.#paintIsQueued) return;
    this.#paintIsQueued = true;
    requestAnimationFrame(() => {
      this.#paintIsQueued = false;
      this.#paint();
    });
  }

  /** Return the context of the canvas, cleared, at the screen's resolution, and drawn on in CSS pixels. */
  #clearedContext() {
    const { canvas } = this;
    const width = Math.round(canvas.clientWidth * devicePixelRatio);
    const height = Math.round(canvas.clientHeight * devicePixelRatio);
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    const context = canvas.getContext("2d");
    context.reset();
    context.scale(devicePixelRatio, devicePixelRatio);
    return context;
  }

  /** Return the area to draw as a selection box, or null. Partials that can be dragged have their own frame. */
  #visibleBox() {
    if (this.boxPreview) return this.boxPreview;
    return this.selection?.kind === "box" && !this.partials.movableBounds ? this.selection : null;
  }

  /** Paint every part of the canvas, from back to front. */
  #paint() {
    const context = this.#clearedContext();
    const canvasHeight = this.canvas.clientHeight;
    const { spectrogram } = this.layers;
    const box = this.#visibleBox();

    if (this.mode === "note") paintPianoRoll(context, this);
    else if (spectrogram) context.drawImage(spectrogram.data, ...this.rectangleOf(spectrogram.area));
    this.partials.paint(context);
    paintNotes(context, this);
    if (box && this.mode !== "restore") {
      context.fillStyle = "#ffffff10";
      context.strokeStyle = COLOURS.selectionOutline;
      context.lineWidth = 1;
      context.fillRect(...this.rectangleOf(box));
      context.strokeRect(...this.rectangleOf(box));
    }

    context.clearRect(0, 0, AXIS_WIDTH + this.width, this.top); // This erases whatever reached above the plot.
    paintLanes(context, this);
    if (box && this.mode === "restore") {
      // Under Restore a box selects only a range of time, so it covers the lanes and the plot.
      const [left, , width] = this.rectangleOf(box);
      context.fillStyle = "#ffffff22";
      context.fillRect(left, RULER_HEIGHT, width, canvasHeight);
    }

    paintFrequencyAxis(context, this);
    paintRuler(context, this);
    if (this.playhead >= this.start) {
      context.fillStyle = "#ffffffd0";
      context.fillRect(this.timeToX(this.playhead) - 0.5, 0, PLAYHEAD_WIDTH, canvasHeight);
    }
  }
}
