// The Restore panel: the damage that was found, which of it is repaired, and the settings of the denoiser.
//
// A mark is one damaged place, as {kind, start, stop, channel, rejected}. The user can reject a mark, which leaves that
// place as it was recorded.

import { $ } from "./dom.js";
import { dbToGain, formatSigned, formatTime } from "./format.js";
import { showMessage } from "./messages.js";
import { changeEdits, onRefusal, state, watch } from "./store.js";
import { PAGE_FRACTION } from "./view.js";

const REPAIRS = ["clicks", "clipping", "wow"]; // Each is a key of `edits.repair`, and the id of its checkbox.
const MARK_NAMES = { click: "Click", dropout: "Dropout", gap: "Gap", clipping: "Clipped passage" };
const WOW_VERDICTS = { steady: "none found", "too little evidence": "cannot tell" };
const WHOLE_HUM_DB = 200; // The hum is lowered by this much, whatever the amount for the hiss.
const MIN_MARK_VIEW_SECONDS = 0.05; // Zooming to a mark shows at least this much, in which a click can be seen.

// This is the noise reduction that is heard, or 0. It follows the slider at once, without waiting for the server.
let liveReductionDb = 0;

/** Return the fraction of the hiss's amplitude that the denoiser removes. */
export const removedHissFraction = () => 1 - dbToGain(-liveReductionDb);

const formatCount = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

/** Change `edits.repair`. `update(repair)` returns the keys that change. */
const changeRepair = (update) => changeEdits(({ repair = {} }) => ({ repair: { ...repair, ...update(repair) } }));

function describeClicks({ clicks, dropouts }) {
  const counts = [];
  if (clicks) counts.push(formatCount(clicks, "click"));
  if (dropouts) counts.push(formatCount(dropouts, "dropout"));
  return counts.join(", ") || "none found";
}

function describeClipping({ passages }) {
  return passages ? formatCount(passages, "passage") : "none found";
}

function describeWow({ verdict, depth, rate_hz: rateHz }) {
  return WOW_VERDICTS[verdict] ?? `${(100 * depth).toFixed(2)}% at ${rateHz.toFixed(1)} Hz`;
}

function describeHiss(hiss) {
  if (!state.edits.denoise_db) return "off";
  if (!hiss) return "measuring…";
  if (hiss.removed_db === null) return "no hiss found; nothing taken";
  return `took ${formatSigned(hiss.removed_db)} dBFS of noise`;
}

function describeHum(hum) {
  if (!state.edits.hum) return "off";
  if (!hum) return "measuring…";
  return hum.removed_db === null ? "no hum found; nothing taken" : `took ${formatSigned(hum.removed_db)} dBFS of hum`;
}

function describeMark({ kind, start, stop, channel, rejected }) {
  let text = `${MARK_NAMES[kind]} at ${formatTime(start, 3)}, ${(1000 * (stop - start)).toFixed(1)} ms`;
  if (channel >= 0 && state.channels > 1) text += `, channel ${channel + 1}`; // A negative channel means all.
  return rejected ? `${text}: left as it is` : text;
}

/** Show what each search has found. A finding is null until its search has run. */
function showFindings() {
  const { clicks, clipping, wow, hum, hiss } = state.findings;
  const pending = state.restorationProgress ? "looking…" : "";
  $("clicks-found").value = clicks ? describeClicks(clicks) : pending;
  $("clipping-found").value = clipping ? describeClipping(clipping) : pending;
  $("wow-found").value = wow ? describeWow(wow) : pending;
  $("hum-taken").value = describeHum(hum);
  $("hiss-taken").value = describeHiss(hiss);
}

/** Reject a mark, or accept one that was rejected. A gap was marked by the user, so it is unmarked instead. */
function toggleMark(mark) {
  const overlapsMark = (start, stop) => start < mark.stop && stop > mark.start;
  if (mark.kind === "gap") {
    changeRepair(({ gaps = [] }) => ({ gaps: gaps.filter(([start, stop]) => !overlapsMark(start, stop)) }));
  } else if (mark.rejected) {
    const rejectsThisMark = ([kind, start, stop, channel = mark.channel]) => (
      kind === mark.kind && channel === mark.channel && overlapsMark(start, stop)
    );
    changeRepair(({ rejected = [] }) => ({ rejected: rejected.filter((entry) => !rejectsThisMark(entry)) }));
  } else {
    const rejection = [mark.kind, mark.start, mark.stop, mark.channel];
    changeRepair(({ rejected = [] }) => ({ rejected: [...rejected, rejection] }));
  }
}

/** Return the label of the button that calls toggleMark. */
function toggleLabelOf(mark) {
  if (mark?.rejected) return "Accept";
  return mark?.kind === "gap" ? "Unmark" : "Reject";
}

export class RestorePanel {
  /** `onReductionChange` is called whenever removedHissFraction() may have changed. */
  constructor(view, selectionPanel, onReductionChange) {
    this.view = view;
    this.selectionPanel = selectionPanel;
    this.onReductionChange = onReductionChange;
    this.#connectRepairControls();
    this.#connectDenoiserControls();
    watch(
      ({ findings, restorationProgress, edits }) => [findings, Boolean(restorationProgress), edits.denoise_db, edits.hum],
      showFindings,
    );
    watch(({ edits }) => edits, () => this.#showSettings());
    onRefusal(() => this.#showSettings());
  }

  /** Select a mark, or none if it is null, in place of any other selection. */
  selectMark(mark) {
    this.view.selectedMark = mark;
    this.selectionPanel.select(null);
    this.showSelection();
  }

  /** Select the next (+1) or previous (-1) mark in view. If there is none, scroll in that direction. */
  selectAdjacentMark(direction) {
    const { marks, selectedMark } = this.view;
    const firstInDirection = direction > 0 ? marks.at(0) : marks.at(-1);
    const mark = selectedMark ? marks[marks.indexOf(selectedMark) + direction] : firstInDirection;
    if (mark) this.selectMark(mark);
    else this.view.scroll(direction * PAGE_FRACTION);
  }

  zoomToSelectedMark() {
    if (!this.view.selectedMark) return;
    const { start, stop } = this.view.selectedMark;
    const margin = Math.max(stop - start, MIN_MARK_VIEW_SECONDS) / 2;
    this.view.show(start - margin, stop + margin);
  }

  /** Describe the selected mark or range of time, and set the button that acts on a mark. */
  showSelection() {
    const { selectedMark, selection } = this.view;
    if (selectedMark) {
      $("mark").textContent = describeMark(selectedMark);
    } else if (selection?.kind === "box") {
      $("mark").textContent = `${formatTime(Math.max(selection.start, 0), 3)} to ${formatTime(selection.stop, 3)}`;
    } else {
      $("mark").textContent = "Click a mark, or drag over a time.";
    }
    $("reject").disabled = !selectedMark;
    $("reject").textContent = toggleLabelOf(selectedMark);
  }

  #connectRepairControls() {
    for (const repair of REPAIRS) {
      $(repair).onchange = ({ target: { checked } }) => changeRepair(() => ({ [repair]: checked }));
    }
    $("sensitivity").onchange = ({ target: { valueAsNumber } }) => changeRepair(() => ({ sensitivity: valueAsNumber }));
    $("reject").onclick = () => toggleMark(this.view.selectedMark);
    const addGap = (range) => changeRepair(({ gaps = [] }) => ({ gaps: [...gaps, range] }));
    $("gap").onclick = () => this.#useSelectedRange("the gap", addGap);
  }

  #connectDenoiserControls() {
    const slider = $("amount");
    function storeReduction() {
      const reductionDb = $("denoise").checked ? slider.valueAsNumber : 0;
      changeEdits(() => ({ denoise_db: reductionDb }));
    }
    // Giving a noise sample also switches the denoiser on.
    const setNoiseSample = (range) => changeEdits(() => ({ noise_range: range, denoise_db: slider.valueAsNumber }));

    slider.oninput = () => this.#setLiveReduction(slider.valueAsNumber);
    slider.onchange = storeReduction;
    $("denoise").onchange = storeReduction;
    $("hum").onchange = ({ target: { checked } }) => changeEdits(() => ({ hum: checked, hum_db: WHOLE_HUM_DB }));
    $("sample").onclick = () => {
      if (state.edits.noise_range) changeEdits(() => ({ noise_range: undefined }));
      else this.#useSelectedRange("a moment that holds only noise", setNoiseSample);
    };
  }

  #setLiveReduction(reductionDb) {
    liveReductionDb = reductionDb;
    $("amount-text").value = `Up to ${$("amount").value} dB`;
    this.onReductionChange();
  }

  /**
   * Call `edit` with the selected [start, stop] in seconds, and clear the selection if that edit succeeds.
   * If no range is selected, ask the user to drag over what `purpose` names.
   */
  async #useSelectedRange(purpose, edit) {
    const box = this.view.selection;
    if (box?.kind !== "box") {
      showMessage(`First drag over ${purpose}.`);
      return;
    }
    const succeeded = await edit([Math.max(box.start, 0), Math.min(box.stop, this.view.duration)]);
    if (succeeded) this.selectionPanel.select(null);
  }

  /** Set every control of the panel from the server's edits. */
  #showSettings() {
    const { denoise_db: reductionDb = 0, noise_range: noiseRange, hum, repair = {} } = state.edits;
    for (const name of REPAIRS) $(name).checked = Boolean(repair[name]);
    $("sensitivity").value = repair.sensitivity ?? 1;
    $("denoise").checked = reductionDb > 0;
    $("denoising").disabled = !reductionDb;
    $("hum").checked = Boolean(hum);
    $("sample").textContent = noiseRange
      ? `Forget the sample, ${formatTime(noiseRange[0], 1)}–${formatTime(noiseRange[1], 1)}`
      : "Use the selection as a noise sample";
    if (reductionDb) $("amount").value = reductionDb; // While the denoiser is off, the slider keeps its last place.
    this.#setLiveReduction(reductionDb);
  }
}
