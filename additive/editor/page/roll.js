// The notes on the piano roll: drawing each as a bar, and finding the one under the pointer. Lengths are in pixels.

import { clamp, keyName, nearestKey, semitonesToRatio } from "./format.js";
import { editedTimes } from "./notes.js";
import { COLOURS, FONT, INAUDIBLE_OPACITY, isRest, setTextStyle, sourceColour } from "./theme.js";

const HIT_MARGIN = 3; // A click this close to a bar still hits it.
// A drag within this distance of a bar's end resizes the note. A short bar keeps its middle half for moving.
const RESIZE_HANDLE_WIDTH = 5;
const MAX_RESIZE_HANDLE_FRACTION = 0.25;

const MIN_BAR_HEIGHT = 7;
const MAX_BAR_HEIGHT = 40;
const CORNER_RADIUS = 4;
const MIN_WIDTH_FOR_CURVE = 16;
const MIN_WIDTH_FOR_LABEL = 24;
const LABEL_INDENT = 2;
const FILL_OPACITY = 0.4;
const REMOVED_FILL_OPACITY = 0.08;
const REMOVED_DASHES = [3, 3];

const barHeight = (view) => clamp(view.keyHeight, MIN_BAR_HEIGHT, MAX_BAR_HEIGHT);

/** Return the place of a note's bar, and the ratio by which its pitch is shifted. `drag` is a move under way. */
function barOf(view, note, drag = null) {
  const { semitones = 0, delay = 0 } = drag ?? {};
  const pitchRatio = semitonesToRatio(note.semitones + semitones);
  const [left, right] = editedTimes(note).map((time) => view.timeToX(time + delay));
  const middle = view.hzToY(note.pitch * pitchRatio);
  const height = barHeight(view);
  return { left, right, middle, top: middle - height / 2, width: right - left, height, pitchRatio };
}

/** Return the audible note under a pixel, or null. Of several, it is the one whose centre line is nearest. */
export function noteAt(view, x, y) {
  if (view.mode !== "note" || y <= view.top) return null;
  let nearest = null;
  let nearestDistance = Infinity;
  for (const note of view.notes) {
    const { left, right, middle, height } = barOf(view, note);
    const dx = Math.max(left - x, x - right, 0);
    const dy = Math.abs(y - middle);
    const isHit = dx < HIT_MARGIN && dy < height / 2 + HIT_MARGIN;
    if (isHit && view.audible[note.source] && dx + dy < nearestDistance) {
      nearest = note;
      nearestDistance = dx + dy;
    }
  }
  return nearest;
}

/** Return the end of a note that a drag from the column `x` would resize: "start", "end" or null. */
export function resizeHandleAt(view, note, x) {
  const { left, right, width } = barOf(view, note);
  const handleWidth = Math.min(RESIZE_HANDLE_WIDTH, MAX_RESIZE_HANDLE_FRACTION * width);
  const visibleRight = Math.min(right, view.timeToX(view.duration));
  if (x < left + handleWidth) return "start";
  return x > visibleRight - handleWidth ? "end" : null;
}

function paintPitchCurve(context, view, note, bar) {
  context.beginPath();
  note.curve.forEach((hz, index) => {
    context.lineTo(bar.left + (bar.width * index) / (note.curve.length - 1), view.hzToY(hz * bar.pitchRatio));
  });
  context.strokeStyle = "#ffffffb0";
  context.lineWidth = 1;
  context.stroke();
}

/** Draw a note's bar, with its pitch curve and its name if there is room. A removed note is a dashed outline. */
function paintNote(context, view, note, isSelected) {
  const bar = barOf(view, note, isSelected ? view.movePreview : null);
  const isRemoved = !note.gain;
  const colour = isRemoved ? COLOURS.removed : sourceColour(note.source, view.sourceCount);
  const outlineColour = isSelected ? COLOURS.selected : colour;
  const opacity = view.audible[note.source] ? 1 : INAUDIBLE_OPACITY;

  context.beginPath();
  context.roundRect(bar.left, bar.top, Math.max(bar.width, 1), bar.height, CORNER_RADIUS);
  context.fillStyle = colour;
  context.globalAlpha = opacity * (isRemoved ? REMOVED_FILL_OPACITY : FILL_OPACITY);
  context.fill();
  context.strokeStyle = outlineColour;
  context.lineWidth = isSelected ? 2 : 1;
  context.globalAlpha = opacity;
  context.setLineDash(isRemoved ? REMOVED_DASHES : []);
  context.stroke();
  context.setLineDash([]);

  if (isRemoved || bar.width < MIN_WIDTH_FOR_CURVE) return;
  paintPitchCurve(context, view, note, bar);
  if (bar.width > MIN_WIDTH_FOR_LABEL && (isSelected || !isRest(note.source, view.sourceCount))) {
    const key = nearestKey(note.pitch * bar.pitchRatio, view.tuning);
    context.fillStyle = outlineColour;
    context.fillText(keyName(key), bar.left + LABEL_INDENT, bar.top - 1);
  }
}

/** Draw the outline of a note that is being added or resized. */
function paintNotePreview(context, view) {
  const { start, end, pitch } = view.notePreview;
  const left = view.timeToX(start);
  const height = barHeight(view);
  context.strokeStyle = COLOURS.selected;
  context.lineWidth = 2;
  context.strokeRect(left, view.hzToY(pitch) - height / 2, view.timeToX(end) - left, height);
}

export function paintNotes(context, view) {
  if (view.mode === "note") {
    const selected = new Set(view.selectedNotes);
    setTextStyle(context, { font: `600 ${FONT}`, baseline: "bottom" });
    for (const note of view.notes) paintNote(context, view, note, selected.has(note));
    context.globalAlpha = 1;
  }
  if (view.notePreview) paintNotePreview(context, view);
}
