// Notes over the partials: drawing them, finding one, and naming them in a selection.

import { colourOf, hzOf, keyOf, noteName } from "./format.js";

const REACH = 3; // pixels around a note that still hit it

export const spotOf = (note, names) => ({ kind: "note", source: names[note.origin], time: (note.start + note.end) / 2, frequency: note.pitch });
export const spotsIn = (selection) => (selection?.kind === "notes" ? selection.notes : selection?.kind === "note" ? [selection] : []);
export const selectionOf = (spots) => (spots.length > 1 ? { kind: "notes", notes: spots } : (spots[0] ?? null));
export const pitchNow = (note) => note.pitch * 2 ** (note.semitones / 12);

export const means = (spot, note, names) => spot.source === names[note.origin] && spot.time >= note.start && spot.time < note.end
  && Math.abs(keyOf(spot.frequency) - keyOf(note.pitch)) < 0.5;

/** How many semitones over A440 the notes were played. */
export function tuningOf(notes) {
  const pull = (wave) => notes.reduce((sum, note) => sum + (note.end - note.start) * wave(2 * Math.PI * keyOf(note.pitch)), 0);
  return Math.atan2(pull(Math.sin), pull(Math.cos)) / (2 * Math.PI);
}

function shapeOf(view, note, { semitones, delay } = { semitones: 0, delay: 0 }) {
  const [ratio, late] = [2 ** ((note.semitones + semitones) / 12), note.delay + delay];
  const height = Math.min(Math.max(view.y(hzOf(60)) - view.y(hzOf(61)), 9), 26);
  const [left, right] = [view.x(note.start + late), view.x(note.end + late)];
  return { left, right, middle: view.y(note.pitch * ratio), height, ratio };
}

/** The note under a pixel, among the sources that can be heard. */
export function noteAt(view, x, y) {
  let [best, least] = [null, Infinity];
  for (const note of view.notes) {
    const { left, right, middle, height } = shapeOf(view, note);
    const distance = Math.abs(y - middle) + Math.max(left - x, x - right, 0);
    const inside = Math.abs(y - middle) < height / 2 + REACH && x > left - REACH && x < right + REACH;
    if (inside && view.audible[note.source] && distance < least) [best, least] = [note, distance];
  }
  return best;
}

export function paintNotes(pen, view) {
  const chosen = new Set(view.selectedNotes);
  [pen.font, pen.textBaseline, pen.textAlign] = ["600 11px system-ui, sans-serif", "bottom", "left"];
  for (const note of view.notes) {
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
    if (right - left < 24 || !note.gain) continue;
    pen.beginPath();
    note.curve.forEach((hz, i) => pen.lineTo(left + ((right - left) * i) / (note.curve.length - 1), view.y(hz * ratio)));
    [pen.strokeStyle, pen.lineWidth] = ["#ffffffb0", 1];
    pen.stroke();
    pen.fillStyle = selected ? "#ffffff" : colour;
    if (selected || note.source < view.audible.length - 1) pen.fillText(noteName(Math.round(keyOf(note.pitch * ratio))), left + 2, middle - height / 2 - 1);
  }
  pen.globalAlpha = 1;
}
