// The pointer on the canvas: hovering, clicking, dragging and the wheel. Positions and distances are in pixels.
//
// What a drag does is decided by the place where it starts. While it goes on, the view only shows a preview. The edit
// is made when the button is released.

import { controls } from "./controls.js";
import { clamp, hzToKey, keyToHz, nearestKey } from "./format.js";
import { editedPitch, editedTimes } from "./notes.js";
import { noteAt, resizeHandleAt } from "./roll.js";
import { showTooltip } from "./status.js";
import { state } from "./store.js";
import { AXIS_WIDTH, RULER_HEIGHT } from "./theme.js";
import { ALL_FREQUENCIES } from "./view.js";
import { markAt } from "./waveform.js";

const MAX_CLICK_DISTANCE = 5; // A press that moves further than this is a drag.
// A dragged note keeps its pitch, and its time, until the pointer has moved this far in that direction.
const PITCH_DEAD_ZONE = 2;
const TIME_DEAD_ZONE = 12;
const MIN_STRETCH = 0.01; // Dragging a stretch handle past the start of its partials gives this factor.
const PRIMARY_BUTTON = 0;
const CURSORS = { move: "grab", resize: "ew-resize", stretch: "ew-resize", add: "copy" };

const PIXELS_PER_WHEEL_LINE = 30; // Some browsers count the wheel's movement in lines.
const MAX_WHEEL_PIXELS = 200; // This limits the zoom of a single event.
// The wheel zooms by exp(rate * pixels). A pinch on a touchpad arrives as small movements of the wheel with Ctrl held.
const WHEEL_ZOOM_RATE = 0.002;
const PINCH_ZOOM_RATE = 0.01;
const MIN_WHEEL_FREQUENCY_RATIO = 1.2; // The top of the view stays at least this many times above its bottom.

/** Return what a drag from a pixel would do, as its `kind`, with any `note` and `handle` that it would take hold of. */
function dragTargetAt(view, x, y, shiftKey) {
  if (x < AXIS_WIDTH) return { kind: "pan" };
  if (y < RULER_HEIGHT) return { kind: "seek" };
  if (shiftKey || !state.editable || y < view.top) return { kind: "select" };
  if (view.mode === "note" && controls.addingNote) return { kind: "add" };
  const note = noteAt(view, x, y);
  if (!note) return { kind: view.partials.dragKindAt(x, y) ?? "select" };
  const handle = resizeHandleAt(view, note, x);
  return { kind: handle ? "resize" : "move", note, handle };
}

/** Scroll the view to the right by `dx`, and down by `dy`. */
function pan(view, dx, dy) {
  const seconds = view.xToTime(AXIS_WIDTH + dx) - view.start;
  const ratio = view.yToHz(view.top + dy) / view.high;
  if (dy) view.autoFit = false;
  view.show(view.start + seconds, view.stop + seconds, view.low * ratio, view.high * ratio);
}

/** Return the shift near `semitones` that puts a note on a key. Partials, with no note, move by whole semitones. */
function snapShift(view, note, semitones) {
  // A drag of under half a semitone leaves the pitch as it was, even if the note is out of tune.
  if (Math.round(semitones) === 0) return 0;
  const key = note ? hzToKey(editedPitch(note)) - view.tuning : 0;
  return Math.round(key + semitones) - key;
}

/** Scroll with Shift or a sideways movement. Otherwise zoom around the pointer: in pitch with Alt or on the axis. */
function handleWheel(view, event) {
  event.preventDefault();
  const pixelsPerUnit = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : PIXELS_PER_WHEEL_LINE;
  const dx = event.deltaX * pixelsPerUnit;
  const dy = event.deltaY * pixelsPerUnit;
  if (event.shiftKey || Math.abs(dx) > Math.abs(dy)) {
    pan(view, dx || dy, 0);
    return;
  }
  const rate = event.ctrlKey ? PINCH_ZOOM_RATE : WHEEL_ZOOM_RATE;
  const factor = Math.exp(clamp(dy, -MAX_WHEEL_PIXELS, MAX_WHEEL_PIXELS) * rate);
  if (event.altKey || event.offsetX < AXIS_WIDTH) {
    const hz = view.yToHz(event.offsetY);
    const [low, high] = [view.low, view.high].map((edge) => hz * (edge / hz) ** factor);
    view.autoFit = false;
    if (high / low > MIN_WHEEL_FREQUENCY_RATIO) view.show(view.start, view.stop, low, high);
  } else {
    const time = view.xToTime(event.offsetX);
    const [start, stop] = [view.start, view.stop].map((edge) => time + (edge - time) * factor);
    if (stop - start > view.minSpan || factor > 1) view.show(start, stop);
  }
}

export function listenToPointer({ view, player, selectionPanel, restorePanel }) {
  const { canvas } = view;
  // While a button is down, this holds the pixel (x, y) where the drag began, and the fields from dragTargetAt.
  let drag = null;

  const timeInSound = (x) => clamp(view.xToTime(x), 0, view.duration);

  // For each kind of drag, this holds the function that follows the pointer to the pixel (x, y).
  const updateDrag = {
    seek(x) {
      player.seek(timeInSound(x));
    },
    pan(x, y) {
      pan(view, drag.x - x, drag.y - y);
      Object.assign(drag, { x, y }); // The next movement is measured from here.
    },
    move(x, y, snaps) {
      const changesPitch = Math.abs(y - drag.y) > PITCH_DEAD_ZONE;
      const semitones = changesPitch ? hzToKey(view.yToHz(y)) - hzToKey(view.yToHz(drag.y)) : 0;
      if (Math.abs(x - drag.x) > TIME_DEAD_ZONE) drag.changesTime = true;
      view.movePreview = {
        semitones: snaps ? snapShift(view, drag.note, semitones) : semitones,
        delay: drag.changesTime ? view.xToTime(x) - view.xToTime(drag.x) : 0,
      };
    },
    stretch(x) {
      const { start, stop } = view.partials.movableBounds;
      view.movePreview = { stretch: Math.max((view.xToTime(x) - start) / (stop - start), MIN_STRETCH) };
    },
    resize(x) {
      const [start, end] = editedTimes(drag.note);
      view.notePreview = { start, end, pitch: editedPitch(drag.note) };
      view.notePreview[drag.handle] = timeInSound(x);
    },
    add(x) {
      const pitch = keyToHz(nearestKey(view.yToHz(drag.y), view.tuning) + view.tuning);
      view.notePreview = { start: timeInSound(Math.min(x, drag.x)), end: timeInSound(Math.max(x, drag.x)), pitch };
    },
    select(x, y) {
      const beganOnWaveform = drag.y < view.top; // Such a drag selects all frequencies.
      const band = { low: view.yToHz(Math.max(y, drag.y)), high: view.yToHz(Math.min(y, drag.y)) };
      view.boxPreview = {
        start: view.xToTime(Math.min(x, drag.x)),
        stop: view.xToTime(Math.max(x, drag.x)),
        ...(beganOnWaveform ? ALL_FREQUENCIES : band),
      };
    },
  };

  function click(x, y, shiftKey) {
    if (view.mode === "restore") restorePanel.selectMark(markAt(view, x, y));
    else selectionPanel.selectAt(x, y, shiftKey);
  }

  /** Turn the preview of a finished drag into a selection or an edit. */
  function commitDrag() {
    if (drag.kind === "select") {
      const beganOnPianoRoll = view.mode === "note" && drag.y > view.top;
      if (beganOnPianoRoll) selectionPanel.selectNotesInBox(view.boxPreview);
      else selectionPanel.selectBox(view.boxPreview);
    } else if (view.movePreview) {
      selectionPanel.move(view.movePreview);
    } else if (drag.kind === "resize" && view.notePreview) {
      selectionPanel.resizeNote(drag.note, view.notePreview);
    } else if (drag.kind === "add" && view.notePreview) {
      selectionPanel.addNote(view.notePreview);
    }
  }

  canvas.onpointerdown = ({ offsetX: x, offsetY: y, button, pointerId, shiftKey }) => {
    getSelection().removeAllRanges(); // Otherwise the browser would drag any selected text instead.
    canvas.setPointerCapture(pointerId);
    const target = button === PRIMARY_BUTTON ? dragTargetAt(view, x, y, shiftKey) : { kind: "pan" };
    drag = { x, y, ...target, hasMoved: false, changesTime: false };
    // Once the user works on the notes, they must not move under the pointer. Until the first have arrived, the view
    // must still fit itself to them.
    if (state.editable && drag.kind !== "seek") view.autoFit = false;
    if (drag.kind === "seek") updateDrag.seek(x);
    if (drag.note && !view.selectedNotes.includes(drag.note)) selectionPanel.selectNote(drag.note);
  };

  canvas.onpointermove = ({ offsetX: x, offsetY: y, altKey, shiftKey }) => {
    if (!drag) {
      showTooltip(view.partials.pointAt(x, y), x, y);
      canvas.style.cursor = CURSORS[dragTargetAt(view, x, y, shiftKey).kind] ?? "";
      return;
    }
    showTooltip(null);
    if (Math.hypot(x - drag.x, y - drag.y) > MAX_CLICK_DISTANCE) drag.hasMoved = true;
    const snaps = altKey ? !controls.snap : controls.snap;
    if (drag.hasMoved) updateDrag[drag.kind](x, y, snaps);
    view.draw();
  };

  canvas.onpointerup = ({ offsetX: x, offsetY: y, shiftKey }) => {
    if (drag && drag.kind !== "seek" && drag.kind !== "pan") {
      if (drag.hasMoved) commitDrag();
      else click(x, y, shiftKey);
    }
    drag = null;
    view.boxPreview = null;
  };

  canvas.onpointercancel = () => {
    drag = null;
    view.clearEditPreviews();
    view.boxPreview = null;
  };

  canvas.ondblclick = ({ offsetX: x, offsetY: y }) => {
    const note = state.editable ? noteAt(view, x, y) : null;
    if (note) selectionPanel.splitNote(note, view.xToTime(x));
  };

  canvas.onpointerleave = () => showTooltip(null);
  canvas.oncontextmenu = (event) => event.preventDefault(); // The right button pans.
  canvas.ondragstart = (event) => event.preventDefault();
  canvas.addEventListener("wheel", (event) => handleWheel(view, event), { passive: false });
}
