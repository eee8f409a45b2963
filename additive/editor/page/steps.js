// The Edits panel, which lists the steps in words. A step is one edit to one selection, and any step can be deleted.

import { $, cloneTemplate } from "./dom.js";
import { formatPitch, formatSigned, formatTime } from "./format.js";
import { changeEdits, isSameJson, state, watch } from "./store.js";
import { ALL_FREQUENCIES } from "./view.js";

// A correction changes which notes the analysis found, and not the sound. An edits file holds it under the key "mend".
const CORRECTION_NAMES = {
  split: "Split",
  join: "Joined",
  resize: "Resized",
  add: "Added a note",
  dismiss: "Not a note",
  key: "Corrected its key",
};

/** Return a selection in words. The top of notes.js lists the kinds of selection. */
export function describeSelection(selection, isAddedNote = false) {
  if (selection.kind === "notes") {
    const firstTime = Math.min(...selection.notes.map(({ time }) => time));
    return `${selection.notes.length} notes from ${formatTime(firstTime)}`;
  }
  if (selection.kind === "box") {
    const { start, stop, low, high } = selection;
    const times = `${formatTime(Math.max(start, 0))} to ${formatTime(Math.min(stop, state.length / state.rate))}`;
    if (isAddedNote) return `${formatPitch(Math.sqrt(low * high), state.tuning)}, ${times}`;
    if (high === ALL_FREQUENCIES.high) return `All partials, ${times}`;
    return `Box, ${times}, ${low.toFixed(0)} to ${high.toFixed(0)} Hz`;
  }
  const { kind, source, time, frequency } = selection;
  const name = kind === "note" ? `Note ${formatPitch(frequency, state.tuning)}` : "Partial";
  return `${name} at ${formatTime(time)}, ${frequency.toFixed(0)} Hz, in ${source}`;
}

/** Return what a step does to its selection, in words. */
function describeEffect(step) {
  const phrases = [];
  const noteCorrection = step.mend; // This corrects the notes that the analysis found, as by a split or a join.
  if (noteCorrection) phrases.push(CORRECTION_NAMES[noteCorrection]);
  if (step.tune) phrases.push(`Tuned ${Math.round(100 * step.tune)}%`);
  if (step.vibrato !== undefined) phrases.push(`Vibrato ${Math.round(100 * step.vibrato)}%`);
  if (step.stretch) phrases.push(`${step.stretch.toFixed(2)} times as long`);
  if (step.gain_db) phrases.push(step.gain_db === "mute" ? "Removed" : `${formatSigned(step.gain_db)} dB`);
  if (step.semitones) phrases.push(`${formatSigned(step.semitones, 2)} semitones`);
  if (step.delay) phrases.push(`${formatSigned(1000 * step.delay, 0)} ms`);
  if (step.to) phrases.push(`Given to ${step.to}`); // The key "to" names the selection's new source.
  return phrases.join(", ") || "No change";
}

/** Delete the last step that equals this one. Its index cannot be used, since another tab may change the list. */
function deleteStep(step) {
  return changeEdits(({ steps = [] }) => {
    const deletedIndex = steps.findLastIndex((other) => isSameJson(other, step));
    return { steps: steps.filter((_, index) => index !== deletedIndex) };
  });
}

/** Keep the list up to date, with the newest step first. A click on a step calls `onSelect` with its selection. */
export function startStepList(onSelect) {
  function createRow(step, index) {
    const row = cloneTemplate("step");
    const effect = describeEffect(step);
    const target = describeSelection(step.selection, step.mend === "add");
    const error = state.stepErrors[index];

    const label = row.querySelector(".step-label");
    label.querySelector("b").textContent = effect;
    label.querySelector("span").textContent = target;
    label.title = error ? `This cannot be done in full: ${error}` : target;
    label.classList.toggle("failed", Boolean(error));
    label.onclick = () => onSelect(step.selection);

    const deleteButton = row.querySelector(".step-delete");
    deleteButton.ariaLabel = `Take back: ${effect}`;
    deleteButton.onclick = () => deleteStep(step).then(() => $("canvas").focus());
    return row;
  }

  watch(({ edits, tuning, stepErrors }) => [edits.steps, tuning, stepErrors], () => {
    const { steps = [] } = state.edits;
    $("steps").replaceChildren(...steps.map(createRow).reverse());
    $("no-steps").hidden = steps.length > 0;
  });
}
