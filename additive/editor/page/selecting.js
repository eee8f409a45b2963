// The selection: making it by mouse or keys, showing it, and changing what it holds.

import { clock, keyOf, noteAndCents } from "./format.js";
import { means, noteAt, pitchNow, selectionOf, spotOf, spotsIn, tuningOf } from "./notes.js";
import { describe } from "./steps.js";
import { $, change, state, watch } from "./store.js";

export class Selecting {
  /** `changed` is told of each new selection, and `audition` plays a time after a move. */
  constructor(view, changed, audition) {
    Object.assign(this, { view, changed, audition });
    const typed = (id, act) => {
      $(`${id}-apply`).onclick = () => $(id).reportValidity() && act($(id).valueAsNumber);
      $(id).onkeydown = (event) => event.key === "Enter" && $(`${id}-apply`).click();
    };
    typed("gain", (db) => this.addStep({ gain_db: db }));
    typed("shift", (semitones) => this.move({ semitones, delay: 0 }));
    typed("delay", (ms) => this.move({ semitones: 0, delay: ms / 1000 }));
    $("remove").onclick = () => this.addStep({ gain_db: "mute" });
    $("give").onchange = () => {
      this.addStep({ to: $("give").value });
      $("give").value = "";
    };
    view.onNotes = () => this.#describe();
    watch((s) => [s.names, s.edits.sources], () => {
      $("give").replaceChildren(new Option("Give to…", ""), ...state.names.map((name) => new Option(name, name)));
      this.select(null);
    });
  }

  select(selection) {
    this.view.selection = selection;
    $("actions").disabled = !selection;
    $("moves").disabled = !spotsIn(selection).length;
    this.#describe();
    this.view.refresh();
    this.changed();
  }

  /** A box takes only what can be heard. With `notes`, it takes the notes in it instead of its partials. */
  box(box, notes = false) {
    const { view } = this;
    const inside = (note) => note.end + note.delay > box.start && note.start + note.delay < box.stop
      && pitchNow(note) > box.low && pitchNow(note) < box.high && view.audible[note.source];
    if (notes) this.select(selectionOf(view.notes.filter(inside).map((note) => spotOf(note, state.names))));
    else this.select({ ...box, ...(view.audible.includes(false) && { sources: state.names.filter((_, index) => view.audible[index]) }) });
  }

  /** A click on a note, or on one of its harmonics, means that note. `adding` keeps the others. */
  pick(x, y, kind, adding) {
    const { view } = this;
    const point = view.pointAt(x, y);
    const note = kind === "note" && (noteAt(view, x, y) ?? view.notes.find(({ id }) => id === point?.note));
    if (note) this.pickNote(note, adding);
    else this.select(point && { kind, source: state.names[point.origin], time: point.foundAt, frequency: point.foundHz });
  }

  pickNote(note, adding) {
    const spots = adding ? spotsIn(this.view.selection) : [];
    const others = spots.filter((spot) => !means(spot, note, state.names));
    this.select(selectionOf(others.length < spots.length ? others : [...others, spotOf(note, state.names)]));
  }

  /** Select the next or previous note that can be heard, in order of start. */
  walk(direction, adding) {
    const { view } = this;
    const notes = view.notes.filter((note) => view.audible[note.source]).sort((a, b) => a.start - b.start || b.pitch - a.pitch);
    const last = spotsIn(view.selection).at(-1);
    const place = last ? notes.findIndex((note) => means(last, note, state.names)) : -1;
    const note = place < 0 ? notes.find(({ end }) => end > Math.max(view.playhead, view.start)) : notes[place + direction];
    if (!note) return view.scroll(direction / 2);
    this.pickNote(note, adding);
    if (note.start < view.start || note.end > view.stop) view.scroll((note.start - view.start) / (view.stop - view.start) - 0.3);
  }

  /** Select the next or previous partial in pitch, at the time of the selected note or partial. */
  climb(direction) {
    const { view } = this;
    const { time, frequency, kind } = view.selection ?? {};
    if (time === undefined) return;
    const from = frequency * (kind === "note" ? 0.97 ** direction : 1.01 ** direction);
    const [point] = view.pointsAt(time).filter(({ foundHz }) => (foundHz - from) * direction > 0).sort((a, b) => (a.foundHz - b.foundHz) * direction);
    if (point) this.select({ kind: "partial", source: state.names[point.origin], time, frequency: point.foundHz });
  }

  /** The semitones, near those wanted, that put a note on the recording's own scale. */
  snapped(note, semitones) {
    const key = keyOf(pitchNow(note)) - tuningOf(this.view.notes);
    return Math.round(semitones) ? Math.round(key + semitones) - key : 0;
  }

  addStep(action) {
    const { selection } = this.view;
    return selection ? change(({ steps = [] }) => ({ steps: [...steps, { selection, ...action }] })) : null;
  }

  async move({ semitones, delay }) {
    const notes = this.view.selectedNotes;
    const { revision } = state;
    if (notes.length && (semitones || delay)) await this.addStep({ ...(semitones && { semitones }), ...(delay && { delay }) });
    if (state.revision === revision) return;
    const times = notes.flatMap((note) => [note.start, note.end].map((time) => time + note.delay + delay));
    this.audition(Math.min(...times), Math.max(...times));
  }

  #describe() {
    const { selection, selectedNotes: [note, ...more] } = this.view;
    $("selection").textContent = !selection ? "Click a note or a partial, or drag a box." : !note || more.length ? describe(selection)
      : `Note ${noteAndCents(pitchNow(note))}, ${pitchNow(note).toFixed(1)} Hz, ${clock(note.start + note.delay)} to `
        + `${clock(note.end + note.delay)}, in ${state.names[note.source]}`;
  }
}
