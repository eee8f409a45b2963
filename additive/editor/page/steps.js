// The list of edits, in which any one can be taken back.

import { clock, noteAndCents, signed } from "./format.js";
import { $, change, state, watch } from "./store.js";

export function describe(selection) {
  const { kind, source, time, frequency, start, stop, low, high } = selection;
  if (kind === "notes") return `${selection.notes.length} notes from ${clock(Math.min(...selection.notes.map((note) => note.time)))}`;
  if (kind === "box" && low === high) return `${noteAndCents(low, state.tuning)}, ${clock(start)} to ${clock(stop)}`;
  if (kind === "box") return `Box, ${clock(Math.max(start, 0))} to ${clock(stop)}, ${low.toFixed(0)} to ${high.toFixed(0)} Hz`;
  const what = kind === "note" ? `Note ${noteAndCents(frequency, state.tuning)}` : "Partial";
  return `${what} at ${clock(time)}, ${frequency.toFixed(0)} Hz, in ${source}`;
}

const MENDS = { split: "Split", join: "Joined", resize: "Resized", add: "Added a note", dismiss: "Not a note" };

function effectOf({ gain_db: gain, to, semitones, delay, stretch, tune, vibrato, mend }) {
  return [
    MENDS[mend],
    tune && `Tuned ${Math.round(100 * tune)}%`,
    vibrato !== undefined && `Vibrato ${Math.round(100 * vibrato)}%`,
    stretch && `${stretch.toFixed(2)} times as long`,
    gain === "mute" ? "Removed" : gain && `${signed(gain)} dB`,
    semitones && `${signed(semitones, 2)} semitones`,
    delay && `${signed(1000 * delay, 0)} ms`,
    to && `Given to ${to}`,
  ].filter(Boolean).join(", ") || "No change";
}

export function startSteps(select) {
  function rowFor(step, number) {
    const row = $("step").content.firstElementChild.cloneNode(true);
    const [name, back] = row.querySelectorAll("button");
    name.querySelector("b").textContent = effectOf(step);
    name.querySelector("span").textContent = name.title = describe(step.selection);
    if (state.objections[number]) [name.className, name.title] = ["name idle", `This cannot be done in full: ${state.objections[number]}`];
    back.ariaLabel = `Take back: ${effectOf(step)}`;
    name.onclick = () => select(step.selection);
    back.onclick = () => change(({ steps = [] }) => {
      const place = steps.map((other) => JSON.stringify(other)).lastIndexOf(JSON.stringify(step));
      return { steps: steps.filter((_, index) => index !== place) };
    }).then(() => $("canvas").focus());
    return row;
  }

  watch((s) => [s.edits.steps, s.tuning, s.objections], () => {
    const { steps = [] } = state.edits;
    $("steps").replaceChildren(...steps.map(rowFor).reverse());
    $("no-steps").hidden = steps.length > 0;
  });
}
