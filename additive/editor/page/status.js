// The parts of the page that only show information: the header, the progress box, the tuning and the tooltip.

import { slowCalls } from "./api.js";
import { $ } from "./dom.js";
import { A4_KEY, formatPitch, formatSigned, gainToDb, keyToHz } from "./format.js";
import { state } from "./store.js";

// The tooltip lies this many pixels to the right of the pointer and above it, and stays within the canvas.
const TOOLTIP_RIGHT = 14;
const TOOLTIP_ABOVE = 54;
const TOOLTIP_EDGE_MARGIN = 4;

/** Show the file's name and whether it is saved, and enable the buttons of the header that can be used. */
export function showHeader() {
  document.title = `${state.unsaved ? "• " : ""}${state.name} – additive`;
  $("name").textContent = state.name;
  $("unsaved").hidden = !state.unsaved;
  $("undo").disabled = !state.can_undo;
  $("redo").disabled = !state.can_redo;
  $("export").disabled = !state.can_export;
  document.body.ariaBusy = String(Boolean(state.progress));
}

/** Return the {stage, share} of the work to show, or null. Compiling comes first, since all else waits for it. */
function currentWork(mode, isExporting) {
  if (state.compiled !== null) return { stage: `compiling for this machine, once: ${state.compiled} routines` };
  if (isExporting) return { stage: "exporting" };
  if (mode === "restore" && state.restorationProgress) return state.restorationProgress;
  if (state.progress) return state.progress;
  return slowCalls ? { stage: "working out the edits" } : null;
}

/** Show what the server is working on, or hide the progress box. `mode` is the view's. */
export function showProgress(mode, isExporting) {
  const work = currentWork(mode, isExporting);
  $("busy").hidden = !work;
  $("stage").textContent = work ? `${work.stage}…` : "";
  const fractionDone = work?.share;
  const progressBar = $("share");
  if (fractionDone) progressBar.value = fractionDone;
  else progressBar.removeAttribute("value"); // A bar without a value shows activity, and no fraction.
}

export function showTuning() {
  const a4Hz = keyToHz(A4_KEY + state.tuning);
  $("tuning").value = state.ready ? `A4 = ${a4Hz.toFixed(1)} Hz (${formatSigned(100 * state.tuning, 0)}¢)` : "";
  if (document.activeElement !== $("a4")) $("a4").value = state.edits.a4 ?? "";
}

/** Show the frequency, level and source of a point on a partial, near the pixel (x, y). Null hides the tooltip. */
export function showTooltip(point, x, y) {
  const tooltip = $("tip");
  tooltip.hidden = !point;
  if (!point) return;
  const level = point.gain ? `${formatSigned(point.db + gainToDb(point.gain))} dB` : "removed";
  const source = state.names[point.source];
  tooltip.textContent = `${point.hz.toFixed(1)} Hz   ${formatPitch(point.hz, state.tuning)}\n${level}   ${source}`;
  const maxLeft = $("canvas").clientWidth - tooltip.offsetWidth - TOOLTIP_EDGE_MARGIN;
  tooltip.style.left = `${Math.min(x + TOOLTIP_RIGHT, maxLeft)}px`;
  tooltip.style.top = `${Math.max(y - TOOLTIP_ABOVE, 0)}px`;
}
