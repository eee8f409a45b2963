// The Selection panel: selecting notes and partials, describing the selection, and adding the steps that edit it.
// The top of notes.js lists the kinds of selection.

import { call } from "./api.js";
import { setControls } from "./controls.js";
import { $ } from "./dom.js";
import { formatPitch, formatTime, semitonesToRatio } from "./format.js";
import { showError, showMessage } from "./messages.js";
import {
  editedPitch, editedTimes, findSelectedNotes, noteReferencesIn, originalTime, referenceTo, refersTo, selectionOf,
  soundsDuring,
} from "./notes.js";
import { noteAt } from "./roll.js";
import { describeSelection } from "./steps.js";
import { changeEdits, isSameJson, state, watch } from "./store.js";
import { ALL_FREQUENCIES, MIN_VIEW_HZ } from "./view.js";

const MAX_AUDITION_SECONDS = 6;
const MAX_REDRAW_DELAY_MS = 600; // After an edit, the canvas waits at most this long for the sound to arrive first.
// When the keys find no further note, the view scrolls by this fraction of its width.
const SEARCH_SCROLL_FRACTION = 0.5;
// A note that the keys select outside the view is brought to this fraction of the view's width.
const REVEALED_NOTE_FRACTION = 0.3;
// The search for the next partial upward starts at these multiples of the selected frequency, and the search downward
// at their inverses. From a note it starts just short of the pitch, so that it finds the fundamental first. From a
// partial it starts just past it, so that it does not find the same one again.
const SEARCH_RATIO_FROM_NOTE = 0.97;
const SEARCH_RATIO_FROM_PARTIAL = 1.01;
const NOT_READY = "Notes and partials can be changed as soon as they appear.";
const NOT_ALL_FOUND = "All notes can be selected once the whole sound has been analysed.";
const EDGE_SECONDS = 1; // A partial may reach this far outside the sound.
const HALF_SEMITONE_RATIO = semitonesToRatio(0.5);

/** Call `apply` with the number in a field, if it is valid, when the user presses Enter or the field's button. */
function connectNumberField(id, apply) {
  const field = $(id);
  const button = $(`${id}-apply`);
  button.onclick = () => {
    if (field.reportValidity()) apply(field.valueAsNumber);
  };
  field.onkeydown = ({ key }) => {
    if (key === "Enter") button.click();
  };
}

/** Return all notes between two times. The size in pixels only sets the detail of their curves, which is not needed. */
function fetchNotes(start, stop) {
  return call("notes", { start, stop, low: MIN_VIEW_HZ, high: state.rate / 2, width: 1, height: 1, all: true });
}

function showVibratoPercent() {
  $("vibrato-text").value = `${$("vibrato").value}%`;
}

export class SelectionPanel {
  /**
   * `onSelect` is called after each change of the selection.
   * `audition(start, stop)` plays a range of seconds after an edit, and resolves when its sound has arrived.
   */
  constructor(view, { onSelect, audition }) {
    this.view = view;
    this.onSelect = onSelect;
    this.audition = audition;
    this.#connectControls();
    // A selection names sources, so it is cleared when they change.
    watch(({ names, edits }) => [names, edits.sources], () => {
      const sourceOptions = state.names.map((name) => new Option(name, name));
      $("reassign").replaceChildren(new Option("Give to…", ""), ...sourceOptions);
      this.select(null);
    });
    const corrections = ({ steps = [] }) => steps.filter((step) => step.mend);
    watch(({ edits, redrawCount }) => [corrections(edits), redrawCount], () => this.#deselectVanishedNotes());
  }

  #connectControls() {
    connectNumberField("gain", (db) => this.#addStep({ gain_db: db }));
    connectNumberField("shift", (semitones) => this.move({ semitones }));
    connectNumberField("delay", (ms) => this.move({ delay: ms / 1000 }));
    connectNumberField("stretch", (stretch) => this.move({ stretch }));
    connectNumberField("tune", (percent) => this.#addStepAndAudition({ tune: percent / 100 }));
    $("stretching").hidden = !state.is_model;
    $("vibrato").oninput = showVibratoPercent;
    $("vibrato").onchange = () => this.#addStepAndAudition({ vibrato: $("vibrato").valueAsNumber / 100 });
    $("remove").onclick = () => this.#addStep({ gain_db: "mute" });
    $("reassign").onchange = () => {
      const newSource = $("reassign").value;
      this.#addStep({ to: newSource });
      $("reassign").value = "";
    };
    $("split").onclick = () => this.#splitSelectedNote();
    $("join").onclick = () => this.#correctNotes("join");
    $("key-up").onclick = () => this.#correctNotes("key", this.view.selection, { keys: 1 });
    $("key-down").onclick = () => this.#correctNotes("key", this.view.selection, { keys: -1 });
    $("dismiss").onclick = () => this.#correctNotes("dismiss");
  }

  // The methods from here on make a selection.

  /** Replace the selection. Null clears it. */
  select(selection) {
    this.view.selection = selection;
    if (selection) this.view.selectedMark = null;
    // The server starts to extract a note's sound at once, so that it is ready when the user has dragged the note.
    if (selection?.kind === "note") call("extract", selection).catch(() => {});
    this.showSelection();
    this.view.refresh();
    this.onSelect();
  }

  /** Select the partials of the audible sources within {start, stop, low, high}, in seconds and Hz. */
  selectBox(area) {
    // A model's partials are found where the edits have put them, so the same area may hold others each time.
    const asMoved = state.is_model ? { as_moved: true, id: Date.now() } : {};
    this.select({ kind: "box", ...area, ...this.#audibleSources(), ...asMoved });
  }

  /** Return the key that limits a selection to the audible sources, if any is not. */
  #audibleSources() {
    const { audible } = this.view;
    return audible.includes(false) ? { sources: state.names.filter((_, source) => audible[source]) } : {};
  }

  /** Select the notes of the audible sources within {start, stop, low, high}, in seconds and Hz. */
  selectNotesInBox(area) {
    const isInPitchRange = (note) => editedPitch(note) > area.low && editedPitch(note) < area.high;
    this.#selectAudibleNotes(this.view.notes.filter((note) => soundsDuring(note, area) && isInPitchRange(note)));
  }

  /** Select all audible notes of the whole sound, or outside the piano roll all of its audible partials. */
  selectAll() {
    const { mode, duration } = this.view;
    if (mode !== "note") this.selectBox({ start: -EDGE_SECONDS, stop: duration + EDGE_SECONDS, ...ALL_FREQUENCIES });
    else if (!state.ready) showMessage(NOT_ALL_FOUND);
    else fetchNotes(0, duration).then((notes) => this.#selectAudibleNotes(notes), showError);
  }

  /** Take out of the selection the notes that are there no more, as after undoing the step that added one. */
  async #deselectVanishedNotes() {
    const { selection } = this.view;
    const references = noteReferencesIn(selection);
    if (!references.length) return;
    const times = references.map(({ time }) => time);
    const notes = await fetchNotes(Math.min(...times), Math.max(...times) + EDGE_SECONDS).catch(() => null);
    if (!notes || this.view.selection !== selection) return;
    const found = findSelectedNotes(selection, notes, state.names);
    const remaining = references.filter((reference) => found.some((note) => refersTo(reference, note, state.names)));
    if (!isSameJson(remaining, references)) this.select(selectionOf(remaining));
  }

  #selectAudibleNotes(notes) {
    if (!state.editable) return showMessage(NOT_READY);
    const audibleNotes = notes.filter((note) => this.view.audible[note.source]);
    this.select(selectionOf(audibleNotes.map((note) => referenceTo(note, state.names))));
  }

  /** Select what lies under a pixel. On the piano roll a harmonic stands for its note. See selectNote for `extend`. */
  selectAt(x, y, extend) {
    const { view } = this;
    if (!state.editable) return showMessage(NOT_READY);
    const point = view.partials.pointAt(x, y);
    if (view.mode === "note") {
      const note = noteAt(view, x, y) ?? view.notes.find(({ id }) => id === point?.noteId);
      if (note) return this.selectNote(note, extend);
    }
    if (!point) return this.select(null);
    // The modes "note" and "partial" are also the kinds of reference that a click makes in them.
    const source = state.names[point.origin];
    const place = { time: point.originalTime, frequency: point.originalHz };
    this.select({ kind: view.mode, source, ...place, ...this.#audibleSources() });
  }

  /** Select a note. With `extend`, add it to the selected notes instead, or take it out if it is among them. */
  selectNote(note, extend = false) {
    if (!state.editable) return showMessage(NOT_READY);
    const selected = extend ? noteReferencesIn(this.view.selection) : [];
    const others = selected.filter((reference) => !refersTo(reference, note, state.names));
    const wasSelected = others.length < selected.length;
    this.select(selectionOf(wasSelected ? others : [...others, referenceTo(note, state.names)]));
  }

  /** Select the next (+1) or previous (-1) audible note by start. With none selected, begin at the playhead. */
  selectAdjacentNote(direction, extend) {
    const { view } = this;
    if (!state.editable) return showMessage(NOT_READY);
    const notes = view.notes.filter((note) => view.audible[note.source]);
    notes.sort((a, b) => a.start - b.start || b.pitch - a.pitch);
    const lastSelected = noteReferencesIn(view.selection).at(-1);
    const index = lastSelected ? notes.findIndex((note) => refersTo(lastSelected, note, state.names)) : -1;
    const firstAhead = notes.find(({ end }) => end > Math.max(view.playhead, view.start));
    const note = index < 0 ? firstAhead : notes[index + direction];
    if (!note) return view.scroll(direction * SEARCH_SCROLL_FRACTION);
    this.selectNote(note, extend);
    if (note.start < view.start || note.end > view.stop) view.scrollTo(note.start - REVEALED_NOTE_FRACTION * view.span);
  }

  /** Select the next partial above (+1) or below (-1) the selected note or partial, at the same time. */
  selectAdjacentPartial(direction) {
    const { kind, time, frequency } = this.view.selection ?? {};
    if (kind !== "note" && kind !== "partial") return;
    const shownTime = this.view.partials.selectedTimeNear(time);
    const searchRatio = kind === "note" ? SEARCH_RATIO_FROM_NOTE : SEARCH_RATIO_FROM_PARTIAL;
    const fromHz = frequency * searchRatio ** direction;
    const hzAhead = (point) => (point.originalHz - fromHz) * direction;
    const pointsAhead = this.view.partials.pointsAt(shownTime).filter((point) => hzAhead(point) > 0);
    const [nearest] = pointsAhead.sort((a, b) => hzAhead(a) - hzAhead(b));
    if (!nearest) return;
    const place = { time: nearest.originalTime, frequency: nearest.originalHz };
    this.select({ kind: "partial", source: state.names[nearest.origin], ...place, ...this.#audibleSources() });
  }

  // The methods from here on edit the selection.

  /** Return whether the selection can be moved. In a recording only notes can be, and in a model anything. */
  get #canMove() {
    const { selection } = this.view;
    return Boolean(selection) && state.editable && (state.is_model || noteReferencesIn(selection).length > 0);
  }

  /** Transpose the selection by `semitones`, move it later by `delay` seconds, and stretch it by a factor. */
  move({ semitones = 0, delay = 0, stretch = 1 }) {
    const effect = {};
    if (semitones) effect.semitones = semitones;
    if (delay) effect.delay = delay;
    if (stretch !== 1) effect.stretch = stretch;
    if (Object.keys(effect).length && this.#canMove) this.#addStepAndAudition(effect);
    else this.view.clearEditPreviews();
  }

  /** Split a note at a time as it is shown, in seconds. */
  splitNote(note, time) {
    this.#correctNotes("split", referenceTo(note, state.names), { times: [originalTime(note, time)] });
  }

  /** Give a note a new start and end as they are shown, in seconds. */
  resizeNote(note, { start, end }) {
    const times = [originalTime(note, start), originalTime(note, end)];
    this.#correctNotes("resize", referenceTo(note, state.names), { times });
  }

  /** Add a note that the analysis missed. */
  addNote({ start, end, pitch }) {
    setControls({ addingNote: false });
    const ownKey = { low: pitch / HALF_SEMITONE_RATIO, high: pitch * HALF_SEMITONE_RATIO };
    this.#correctNotes("add", { kind: "box", start, stop: end, ...ownKey });
  }

  /** Split the selected note at the playhead, or in its middle if the playhead is elsewhere. */
  #splitSelectedNote() {
    const { playhead, selectedNotes: [note] } = this.view;
    const [start, end] = editedTimes(note);
    this.splitNote(note, playhead > start && playhead < end ? playhead : (start + end) / 2);
  }

  /**
   * Add a step that corrects the notes which the analysis found. Then select the note that it made, if any.
   * `correction` is "split", "join", "resize", "add", "dismiss" or "key". `details` holds its `times` or its `keys`.
   */
  async #correctNotes(correction, selection = this.view.selection, details = {}) {
    const effect = { mend: correction, ...details }; // An edits file holds a correction under the key "mend".
    if (!(await this.#addStep(effect, selection))) return;
    await this.view.refresh();
    const newNote = correction === "dismiss" ? null : this.view.notes.at(-1); // The server lists new notes last.
    this.select(newNote ? referenceTo(newNote, state.names) : null);
  }

  /** Add a step that applies `effect`, such as {gain_db: 6}, to a selection. Resolve to whether it was accepted. */
  async #addStep(effect, selection = this.view.selection) {
    const { view } = this;
    const appendStep = ({ steps = [] }) => ({ steps: [...steps, { selection, ...effect }] });
    const accepted = selection ? await changeEdits(appendStep) : false;
    // The preview of a drag stays until the result can be drawn in its place. After a refusal it goes at once.
    if (accepted) view.refresh().then(() => view.clearEditPreviews());
    else view.clearEditPreviews();
    return accepted;
  }

  /** Add a step, and then play the selection at its new place. */
  #addStepAndAudition(effect) {
    const range = this.#auditionRange(effect);
    const soundHasArrived = this.#addStep(effect).then(async (accepted) => {
      if (accepted && range) await this.audition(range.start, range.stop);
    });
    // The sound and the canvas come from the same server, and the sound is the more urgent.
    const timeout = new Promise((resolve) => setTimeout(resolve, MAX_REDRAW_DELAY_MS));
    this.view.delayFetchUntil(Promise.race([soundHasArrived, timeout]));
  }

  /** Return the {start, stop} in seconds to play once the selection has been moved, or null if it is not in view. */
  #auditionRange({ delay = 0, stretch = 1 }) {
    const { view } = this;
    const bounds = view.partials.movableBounds;
    const times = bounds ? [bounds.start, bounds.stop] : view.selectedNotes.flatMap(editedTimes);
    if (!times.length) return null;
    const first = Math.min(...times);
    const last = Math.max(...times);
    const newStart = first + delay;
    const newStop = newStart + (last - first) * stretch;
    const start = Math.max(newStart, view.start);
    return { start, stop: Math.min(newStop, start + MAX_AUDITION_SECONDS) };
  }

  // The methods from here on show the selection.

  /** Describe the selection, and enable the controls that can act on it. */
  showSelection() {
    const { selection, selectedNotes: [firstNote] } = this.view;
    const noteCount = noteReferencesIn(selection).length;
    $("actions").disabled = !selection || !state.editable;
    $("moves").disabled = !this.#canMove;
    $("of-notes").disabled = noteCount === 0;
    for (const id of ["split", "key-up", "key-down"]) $(id).disabled = !firstNote || noteCount > 1;
    $("join").disabled = noteCount < 2;
    $("vibrato").value = 100 * (firstNote?.vibrato ?? 1);
    showVibratoPercent();
    $("selection").textContent = this.#selectionText();
  }

  /** Return the selection in words. A single note, or a box that can be moved, is described at its edited place. */
  #selectionText() {
    const { mode, selection, selectedNotes, tuning, partials } = this.view;
    if (!selection) return `Click a ${mode === "note" ? "note" : "partial"}, or drag around several.`;
    if (selection.kind === "box") {
      const isEverything = selection.high === ALL_FREQUENCIES.high;
      return describeSelection(isEverything ? selection : { ...selection, ...partials.movableBounds });
    }
    if (selectedNotes.length !== 1 || noteReferencesIn(selection).length > 1) return describeSelection(selection);
    const [note] = selectedNotes;
    const hz = editedPitch(note);
    const [start, end] = editedTimes(note).map((time) => formatTime(time));
    return `Note ${formatPitch(hz, tuning)}, ${hz.toFixed(1)} Hz, ${start} to ${end}, in ${state.names[note.source]}`;
  }
}
