// The partials in view: drawing them as lines, and finding the one under the pointer. Lengths are in pixels.
//
// The server sends the breakpoints as one Float32Array of rows, one partial after another. A segment is the straight
// line from one row to the next. An `offset` is the place in that array at which a row begins.

import { clamp, gainToDb, semitonesToRatio } from "./format.js";
import { COLOURS, INAUDIBLE_OPACITY, isRest, sourceColour } from "./theme.js";

// These are the columns of a row. Column 0, the partial's index, is not used.
const TIME = 1;
const HZ = 2;
const DB = 3; // This is the level before the edits.
const GAIN = 4; // This is the linear gain of the edits, which is 0 where the partial was removed.
const SOURCE = 5;
const ORIGIN = 6; // This is the source before the edits.
const SELECTED = 7;
const NOTE_ID = 8;
const SEMITONES = 9;
const DELAY = 10;
const LINE_ID = 11; // This changes at each new partial, and wherever the edits cut one.
const ROW_LENGTH = 12;

// The pointer finds the partial at the least distance. A quiet partial counts as further away, by one pixel for every
// HIT_DB_PER_PIXEL under the loudest.
const MAX_HIT_DISTANCE = 9;
const HIT_DB_PER_PIXEL = 15;
const HIT_MARGIN_IN_TIME = 3; // A segment is also hit this many pixels beyond its ends.

// The frame around partials that can be dragged has a handle on its right edge, for stretching them.
const FRAME_PADDING = 6;
const STRETCH_HANDLE_WIDTH = 5;
const STRETCH_HANDLE_HEIGHT = 20;

// A line's strength runs from 0 to 1 in STRENGTH_STEPS steps, over this range of level under the loudest partial.
// Anything quieter has the lowest step. Whether it is drawn at all is decided by `visibleRangeDb`.
const STRENGTH_RANGE_DB = 55;
const STRENGTH_STEPS = 6;
// Each of these grows from its `base` by up to its `range` with the line's strength.
const OPACITY = { base: 0.1, range: 0.65 };
const SELECTED_OPACITY = { base: 0.6, range: 0.4 };
const LINE_WIDTH = { base: 0.8, range: 1.5 };
const SELECTED_EXTRA_WIDTH = 0.5;
const REST_OPACITY = 0.6;
const REMOVED_OPACITY = 0.7;
const REMOVED_DASHES = [3, 4];
const OPACITY_BEHIND_NOTES = 0.55;

/** Compare two styles for the order of painting: weak lines go under strong ones, and later sources under earlier. */
const byPaintOrder = (a, b) => a.strengthStep - b.strengthStep || b.source - a.source;

/** Return the context of a new offscreen canvas that has the screen's resolution, and is drawn on in CSS pixels. */
function createContext(width, height) {
  const context = new OffscreenCanvas(width * devicePixelRatio, height * devicePixelRatio).getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  return context;
}

export class PartialLayer {
  visibleRangeDb = 60; // A partial that lies further under the loudest is hidden.
  movable = false; // This says whether selected partials can be dragged, as those of a model can.

  #rows = new Float32Array();
  #loudestDb = -Infinity; // This never falls, so that the lines look the same while the user scrolls.
  #area = null; // This is the {start, stop, low, high} that the rows and the images cover.
  #selectionBounds = null; // This is the {start, stop, low, high} around the selected rows, if there are any.
  // The selected partials have an image of their own, so that a drag can move it without drawing any lines.
  #unselectedImage = null;
  #selectedImage = null;

  constructor(view) {
    this.view = view;
  }

  /** Take the server's rows for an area, move each to its edited time and frequency, and draw them offscreen. */
  setRows(rows, area) {
    const bounds = { start: Infinity, stop: -Infinity, low: Infinity, high: -Infinity };
    for (let offset = 0; offset < rows.length; offset += ROW_LENGTH) {
      rows[offset + TIME] += rows[offset + DELAY];
      rows[offset + HZ] *= semitonesToRatio(rows[offset + SEMITONES]);
      this.#loudestDb = Math.max(this.#loudestDb, rows[offset + DB]);
      if (rows[offset + SELECTED]) {
        bounds.start = Math.min(bounds.start, rows[offset + TIME]);
        bounds.stop = Math.max(bounds.stop, rows[offset + TIME]);
        bounds.low = Math.min(bounds.low, rows[offset + HZ]);
        bounds.high = Math.max(bounds.high, rows[offset + HZ]);
      }
    }
    this.#rows = rows;
    this.#area = area;
    this.#selectionBounds = bounds.start <= bounds.stop ? bounds : null;

    const paths = this.#pathsByStyle();
    this.#unselectedImage = rows.length ? this.#render(paths.filter(({ selected }) => !selected)) : null;
    this.#selectedImage = this.#selectionBounds ? this.#render(paths.filter(({ selected }) => selected)) : null;
  }

  /** Return the {start, stop, low, high} around the selected partials if they can be dragged, and otherwise null. */
  get movableBounds() {
    return this.movable && this.view.mode === "partial" && this.view.selection ? this.#selectionBounds : null;
  }

  /** Return what a drag from a pixel does to the selected partials: "move", "stretch" or null. */
  dragKindAt(x, y) {
    if (!this.movableBounds) return null;
    const [left, top, width, height] = this.view.rectangleOf(this.movableBounds);
    const right = left + width;
    if (y < top - FRAME_PADDING || y > top + height + FRAME_PADDING) return null;
    if (Math.abs(x - right) <= FRAME_PADDING) return "stretch";
    return x > left - FRAME_PADDING && x < right ? "move" : null;
  }

  /**
   * Return a point on each drawn and audible partial that sounds within `marginSeconds` of a time.
   * A point's `hz` is its edited frequency. Its `originalTime` and `originalHz` say where the analysis found it.
   */
  pointsAt(time, marginSeconds = 0) {
    const rows = this.#rows;
    const points = [];
    for (let offset = 0; offset + ROW_LENGTH < rows.length; offset += ROW_LENGTH) {
      const next = offset + ROW_LENGTH;
      const start = rows[offset + TIME];
      const stop = rows[next + TIME];
      if (time < start - marginSeconds || time > stop + marginSeconds) continue;
      if (!this.#isSegmentDrawn(offset) || !this.view.audible[rows[offset + SOURCE]]) continue;
      const fraction = clamp((time - start) / (stop - start || 1), 0, 1);
      const interpolate = (column) => rows[offset + column] + fraction * (rows[next + column] - rows[offset + column]);
      points.push({
        hz: interpolate(HZ),
        db: this.#segmentDb(offset),
        gain: rows[offset + GAIN],
        source: rows[offset + SOURCE],
        origin: rows[offset + ORIGIN],
        noteId: rows[offset + NOTE_ID],
        originalTime: interpolate(TIME) - interpolate(DELAY),
        originalHz: interpolate(HZ) / semitonesToRatio(interpolate(SEMITONES)),
      });
    }
    return points;
  }

  /** Return the time at which the selection's sound from `originalTime` is shown, since it may have been moved. */
  selectedTimeNear(originalTime) {
    const rows = this.#rows;
    let delay = 0;
    let nearest = Infinity;
    for (let offset = 0; offset < rows.length; offset += ROW_LENGTH) {
      const distance = Math.abs(rows[offset + TIME] - rows[offset + DELAY] - originalTime);
      if (rows[offset + SELECTED] && distance < nearest) [nearest, delay] = [distance, rows[offset + DELAY]];
    }
    return originalTime + delay;
  }

  /** Return the point of the partial that is nearest to a pixel, or null if none is close. */
  pointAt(x, y) {
    const { view } = this;
    if (y <= view.top) return null;
    const time = view.xToTime(x);
    const marginSeconds = view.xToTime(x + HIT_MARGIN_IN_TIME) - time;
    const distance = ({ hz, db }) => Math.abs(view.hzToY(hz) - y) + (this.#loudestDb - db) / HIT_DB_PER_PIXEL;
    const close = this.pointsAt(time, marginSeconds).filter((point) => distance(point) < MAX_HIT_DISTANCE);
    return close.sort((a, b) => distance(a) - distance(b))[0] ?? null;
  }

  /** Copy the offscreen images to their place in the view, and frame the partials that can be dragged. */
  paint(context) {
    const { view } = this;
    if (!this.#unselectedImage) return;
    context.globalAlpha = view.mode === "note" ? OPACITY_BEHIND_NOTES : 1;
    context.drawImage(this.#unselectedImage, ...view.rectangleOf(this.#area));
    context.globalAlpha = 1;
    if (this.#selectedImage) context.drawImage(this.#selectedImage, ...this.#draggedRectangleOf(this.#area));
    if (this.movableBounds) this.#paintFrame(context);
  }

  #paintFrame(context) {
    const [left, top, width, height] = this.#draggedRectangleOf(this.movableBounds);
    context.strokeStyle = COLOURS.selectionOutline;
    context.lineWidth = 1;
    context.strokeRect(left, top - FRAME_PADDING, width, height + 2 * FRAME_PADDING);
    const handleLeft = left + width - Math.floor(STRETCH_HANDLE_WIDTH / 2);
    const handleTop = top + (height - STRETCH_HANDLE_HEIGHT) / 2;
    context.fillStyle = "#ffffffd0";
    context.fillRect(handleLeft, handleTop, STRETCH_HANDLE_WIDTH, STRETCH_HANDLE_HEIGHT);
  }

  /** Return the rectangle of an area as the drag under way moves it. A stretch holds the selection's start still. */
  #draggedRectangleOf({ start, stop, low, high }) {
    const { semitones = 0, delay = 0, stretch = 1 } = this.view.movePreview ?? {};
    const anchor = this.#selectionBounds.start;
    const moveTime = (time) => anchor + (time - anchor) * stretch + delay;
    const ratio = semitonesToRatio(semitones);
    const moved = { start: moveTime(start), stop: moveTime(stop), low: low * ratio, high: high * ratio };
    return this.view.rectangleOf(moved);
  }

  /** Return the level of the segment that starts at an offset, which is that of its louder end. */
  #segmentDb(offset) {
    return Math.max(this.#rows[offset + DB], this.#rows[offset + ROW_LENGTH + DB]);
  }

  /** Return whether the row at an offset and the next belong to one line, and are loud enough to be shown. */
  #isSegmentDrawn(offset) {
    const isConnected = this.#rows[offset + LINE_ID] === this.#rows[offset + ROW_LENGTH + LINE_ID];
    return isConnected && this.#segmentDb(offset) > this.#loudestDb - this.visibleRangeDb;
  }

  /** Return a segment's strength after the edits, from 1 to STRENGTH_STEPS, or 0 if it was removed. */
  #strengthStep(offset) {
    const gain = this.#rows[offset + GAIN];
    if (!gain) return 0;
    const dbUnderLoudest = this.#loudestDb - (this.#segmentDb(offset) + gainToDb(gain));
    return clamp(Math.ceil(STRENGTH_STEPS * (1 - dbUnderLoudest / STRENGTH_RANGE_DB)), 1, STRENGTH_STEPS);
  }

  /**
   * Return the drawn segments as a list of {selected, strengthStep, source, path}, in the order of painting.
   * All segments of one style share a path, since a few long strokes are much quicker than many short ones.
   */
  #pathsByStyle() {
    const rows = this.#rows;
    const { start, stop, low, high } = this.#area;
    const { width, height } = this.view;
    const xOf = (offset) => ((rows[offset + TIME] - start) / (stop - start)) * width;
    const yOf = (offset) => (Math.log(high / Math.max(rows[offset + HZ], 1)) / Math.log(high / low)) * height;

    const styles = new Map();
    let current = null; // This is the style whose path ends at the present row, if any does.
    for (let offset = 0; offset + ROW_LENGTH < rows.length; offset += ROW_LENGTH) {
      if (!this.#isSegmentDrawn(offset)) {
        current = null;
        continue;
      }
      const selected = rows[offset + SELECTED];
      const source = rows[offset + SOURCE];
      const strengthStep = this.#strengthStep(offset);
      if (current?.selected !== selected || current.source !== source || current.strengthStep !== strengthStep) {
        const key = `${selected} ${strengthStep} ${source}`;
        if (!styles.has(key)) styles.set(key, { selected, strengthStep, source, path: new Path2D() });
        current = styles.get(key);
        current.path.moveTo(xOf(offset), yOf(offset));
      }
      current.path.lineTo(xOf(offset + ROW_LENGTH), yOf(offset + ROW_LENGTH));
    }
    return [...styles.values()].sort(byPaintOrder);
  }

  /** Return an offscreen canvas on which paths from #pathsByStyle are stroked. A removed partial is dashed. */
  #render(paths) {
    const { width, height, audible, sourceCount } = this.view;
    const context = createContext(width, height);
    context.lineJoin = "round";
    for (const { selected, strengthStep, source, path } of paths) {
      const isRemoved = strengthStep === 0;
      const strength = strengthStep / STRENGTH_STEPS;
      const prominence = (audible[source] ? 1 : INAUDIBLE_OPACITY) * (isRest(source, sourceCount) ? REST_OPACITY : 1);
      if (selected) {
        context.strokeStyle = COLOURS.selected;
        context.globalAlpha = SELECTED_OPACITY.base + SELECTED_OPACITY.range * strength;
      } else if (isRemoved) {
        context.strokeStyle = COLOURS.removed;
        context.globalAlpha = REMOVED_OPACITY;
      } else {
        context.strokeStyle = sourceColour(source, sourceCount);
        context.globalAlpha = prominence * (OPACITY.base + OPACITY.range * strength);
      }
      const lineWidth = LINE_WIDTH.base + LINE_WIDTH.range * strength ** 2 * prominence;
      context.lineWidth = selected ? lineWidth + SELECTED_EXTRA_WIDTH : lineWidth;
      context.setLineDash(isRemoved ? REMOVED_DASHES : []);
      context.stroke(path);
    }
    return context.canvas;
  }
}
