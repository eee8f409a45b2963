// Notes: where edits have moved them, and how a selection refers to them.
//
// A note from the server has the `start`, `end` (seconds), `pitch` and `curve` (Hz) at which the analysis found it, and
// the `semitones`, `delay`, `stretch`, `vibrato` and `gain` that the edits apply to it. Its `origin` is the index of
// the source in which it was found, and its `source` that of the source to which it belongs after the edits.
//
// A selection is null, or one of these:
//
//   {kind: "note", source, time, frequency}      a reference to one note
//   {kind: "notes", notes}                       a list of such references
//   {kind: "partial", source, time, frequency}   a reference to one partial
//   {kind: "box", start, stop, low, high}        the partials in a range of seconds and Hz
//
// A reference gives a point at which the note or partial was found, and the name of its origin. So it stays valid when
// the note is moved, or is given to another source.

import { hzToKey, semitonesToRatio } from "./format.js";

const MAX_MATCH_SEMITONES = 0.5; // A reference must lie this close to a note's pitch.

export const editedPitch = (note) => note.pitch * semitonesToRatio(note.semitones);

/** Return a note's [start, end] in seconds, after it has been moved and stretched. */
export function editedTimes({ start, end, delay, stretch }) {
  return [start + delay, start + delay + (end - start) * stretch];
}

/** Return the time in the recording from which a moment of a moved and stretched note comes. */
export const originalTime = ({ start, delay, stretch }, editedTime) => start + (editedTime - start - delay) / stretch;

/** Return whether an edited note sounds at any time between the `start` and `stop` of a range. */
export function soundsDuring(note, range) {
  const [start, end] = editedTimes(note);
  return end > range.start && start < range.stop;
}

export function referenceTo(note, sourceNames) {
  return { kind: "note", source: sourceNames[note.origin], time: (note.start + note.end) / 2, frequency: note.pitch };
}

export function refersTo(reference, note, sourceNames) {
  const isWithinNote = reference.time >= note.start && reference.time < note.end;
  const semitonesApart = Math.abs(hzToKey(reference.frequency) - hzToKey(note.pitch));
  return reference.source === sourceNames[note.origin] && isWithinNote && semitonesApart < MAX_MATCH_SEMITONES;
}

/** Return the references to notes in a selection of any kind. */
export function noteReferencesIn(selection) {
  if (selection?.kind === "notes") return selection.notes;
  return selection?.kind === "note" ? [selection] : [];
}

/** Return the selection that holds these references to notes, or null if there are none. */
export function selectionOf(references) {
  return references.length > 1 ? { kind: "notes", notes: references } : (references[0] ?? null);
}

/** Return those of the notes to which a selection refers. */
export function findSelectedNotes(selection, notes, sourceNames) {
  // There may be thousands of each, so a note is compared only with the references in its own seconds.
  const referencesBySecond = [];
  for (const reference of noteReferencesIn(selection)) {
    const second = Math.floor(reference.time);
    referencesBySecond[second] ??= [];
    referencesBySecond[second].push(reference);
  }
  return notes.filter((note) => {
    const nearby = referencesBySecond.slice(Math.floor(note.start), Math.ceil(note.end)).flat();
    return nearby.some((reference) => refersTo(reference, note, sourceNames));
  });
}
