// Notes over the partials: drawing them, finding one, and naming them in a selection.

import { clamp, colourOf, keyOf, noteName } from "./format.js";

const REACH = 3; // pixels around a note that still hit it
const GRIP = 5; // and within each end, that resize it

export const spotOf = (note, names) => ({ kind: "note", source: names[note.origin], time: (note.start + note.end) / 2, frequency: note.pitch });
export const spotsIn = (selection) => (selection?.kind === "notes" ? selection.notes : selection?.kind === "note" ? [selection] : []);
export const selectionOf = (spots) => (spots.length > 1 ? { kind: "notes", notes: spots } : (spots[0] ?? null));
export const pitchNow = (note) => note.pitch * 2 ** (note.semitones / 12);
export const timesNow = ({ start, end, delay, stretch }) => [start + delay, start + delay + (end - start) * stretch];
/** The time in the recording of a moment of a note that may have been moved. */
export const asFound = ({ start, delay, stretch }, time) => start + (time - start - delay) / stretch;

export const means = (spot, note, names) => spot.source === names[note.origin] && spot.time >= note.start && spot.time < note.end
  && Math.abs(keyOf(spot.frequency) - keyOf(note.pitch)) < 0.5;

export function notesMeant(selection, notes, names) {
  const bySecond = [];
  for (const spot of spotsIn(selection)) (bySecond[Math.floor(spot.time)] ??= []).push(spot);
  return notes.filter((note) => bySecond.slice(Math.floor(note.start), Math.ceil(note.end)).flat().some((spot) => means(spot, note, names)));
}

const heightOf = (view) => clamp(view.keyHeight, 7, 40);

function shapeOf(view, note, { semitones = 0, delay = 0 } = {}) {
  const ratio = 2 ** ((note.semitones + semitones) / 12);
  const [left, right] = timesNow(note).map((time) => view.x(time + delay));
  return { left, right, middle: view.y(note.pitch * ratio), height: heightOf(view), ratio };
}

/** The note under a pixel, among the sources that can be heard. */
export function noteAt(view, x, y) {
  let [best, least] = [null, Infinity];
  for (const note of view.mode === "note" && y > view.top ? view.notes : []) {
    const { left, right, middle, height } = shapeOf(view, note);
    const distance = Math.abs(y - middle) + Math.max(left - x, x - right, 0);
    const inside = Math.abs(y - middle) < height / 2 + REACH && x > left - REACH && x < right + REACH;
    if (inside && view.audible[note.source] && distance < least) [best, least] = [note, distance];
  }
  return best;
}

/** Which end of a note a pixel grips, if either: "start" or "end". */
export function endAt(view, note, x) {
  const { left, right } = shapeOf(view, note);
  const grip = Math.min(GRIP, (right - left) / 4);
  return x < left + grip ? "start" : x > Math.min(right, view.x(view.duration)) - grip ? "end" : null;
}

export function paintNotes(pen, view) {
  const chosen = new Set(view.selectedNotes);
  [pen.font, pen.textBaseline, pen.textAlign] = ["600 11px system-ui, sans-serif", "bottom", "left"];
  for (const note of view.mode === "note" ? view.notes : []) {
    const selected = chosen.has(note);
    const { left, right, middle, height, ratio } = shapeOf(view, note, (selected && view.dragged) || undefined);
    const colour = note.gain ? colourOf(note.source, view.audible.length) : "#d9485f";
    const heard = view.audible[note.source] ? 1 : 0.25;
    pen.beginPath();
    pen.roundRect(left, middle - height / 2, Math.max(right - left, 1), height, 4);
    [pen.fillStyle, pen.strokeStyle, pen.lineWidth] = [colour, selected ? "#ffffff" : colour, selected ? 2 : 1];
    pen.globalAlpha = heard * (note.gain ? 0.4 : 0.08);
    pen.fill();
    pen.globalAlpha = heard;
    pen.setLineDash(note.gain ? [] : [3, 3]);
    pen.stroke();
    pen.setLineDash([]);
    if (right - left < 16 || !note.gain) continue;
    pen.beginPath();
    note.curve.forEach((hz, i) => pen.lineTo(left + ((right - left) * i) / (note.curve.length - 1), view.y(hz * ratio)));
    [pen.strokeStyle, pen.lineWidth] = ["#ffffffb0", 1];
    pen.stroke();
    pen.fillStyle = selected ? "#ffffff" : colour;
    const named = right - left > 24 && (selected || note.source < view.audible.length - 1);
    if (named) pen.fillText(noteName(Math.round(keyOf(note.pitch * ratio) - view.tuning)), left + 2, middle - height / 2 - 1);
  }
  pen.globalAlpha = 1;
  if (!view.drawn) return;
  const { start, end, pitch } = view.drawn;
  [pen.strokeStyle, pen.lineWidth] = ["#ffffff", 2];
  pen.strokeRect(view.x(start), view.y(pitch) - heightOf(view) / 2, view.x(end) - view.x(start), heightOf(view));
}
