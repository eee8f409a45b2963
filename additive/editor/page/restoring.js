// The Restore panel: what was found, what is repaired, and the denoiser.

import { clock, signed } from "./format.js";
import { $, change, say, state, watch } from "./store.js";

const KINDS = { click: "Click", dropout: "Dropout", gap: "Gap", clipping: "Clipped passage" };
const CLOSE_VIEW = 0.05; // seconds, in which a click can be seen
const SPEEDS = { steady: "none found", "too little evidence": "cannot tell" };

const counted = (count, what) => `${count.toLocaleString("en")} ${what}${count === 1 ? "" : "s"}`;
const setRepair = (update) => change(({ repair = {} }) => ({ repair: { ...repair, ...update(repair) } }));

/** The share of the hiss to take, as the controls say now. */
export const hissShare = () => ($("denoise").checked ? 1 - 10 ** (-$("amount").valueAsNumber / 20) : 0);

function showFindings() {
  const { clicks, clipping, wow, hiss } = state.findings;
  const waiting = state.looking ? "looking…" : "";
  const found = clicks && [clicks.clicks && counted(clicks.clicks, "click"), clicks.dropouts && counted(clicks.dropouts, "dropout")].filter(Boolean);
  $("clicks-found").value = found ? found.join(", ") || "none found" : waiting;
  $("clipping-found").value = clipping ? (clipping.passages ? counted(clipping.passages, "passage") : "none found") : waiting;
  $("wow-found").value = wow ? (SPEEDS[wow.verdict] ?? `${(100 * wow.depth).toFixed(2)}% at ${wow.rate_hz.toFixed(1)} Hz`) : waiting;
  $("hiss-taken").value = !state.edits.denoise_db ? "off" : !hiss ? "measuring…"
    : hiss.removed_db === null ? "no hiss found; nothing taken" : `took ${signed(hiss.removed_db)} dBFS of noise`;
}

export class Restoring {
  /** `moved` is called whenever the share of hiss changes. */
  constructor(view, selecting, moved) {
    Object.assign(this, { view, selecting, moved });
    for (const kind of ["clicks", "clipping", "wow"]) $(kind).onchange = ({ target: { checked } }) => setRepair(() => ({ [kind]: checked }));
    $("sensitivity").onchange = ({ target: { valueAsNumber: sensitivity } }) => setRepair(() => ({ sensitivity }));
    $("reject").onclick = () => this.#reject(view.mark);
    $("gap").onclick = () => this.#withSpan("the gap", (span) => setRepair(({ gaps = [] }) => ({ gaps: [...gaps, span] })));
    $("amount").oninput = () => {
      $("amount-text").value = `Up to ${$("amount").value} dB`;
      moved();
    };
    $("denoise").onchange = $("amount").onchange = () => {
      const amount = $("denoise").checked ? $("amount").valueAsNumber : 0;
      change(() => ({ denoise_db: amount }));
    };
    $("hum").onchange = ({ target: { checked } }) => change(() => ({ hum: checked }));
    $("sample").onclick = () => {
      if (state.edits.noise_range) return change(() => ({ noise_range: undefined }));
      this.#withSpan("a moment that holds only noise", (span) => change(() => ({ noise_range: span, denoise_db: $("amount").valueAsNumber })));
    };
    watch((s) => [s.findings, Boolean(s.looking), s.edits.denoise_db], showFindings);
    watch((s) => s.edits, () => this.#show());
    addEventListener("refused", () => this.#show());
  }

  pick(mark) {
    this.view.mark = mark;
    this.selecting.select(null);
    this.describe();
  }

  /** Select the next or previous mark in view, or else scroll on. */
  walk(direction) {
    const { view } = this;
    const mark = view.mark ? view.marks[view.marks.indexOf(view.mark) + direction] : view.marks.at(direction > 0 ? 0 : -1);
    if (mark) this.pick(mark);
    else view.scroll(direction * 0.8);
  }

  zoomTo({ start, stop }) {
    const margin = Math.max(stop - start, CLOSE_VIEW) / 2;
    this.view.show(start - margin, stop + margin);
  }

  describe() {
    const { mark, selection } = this.view;
    const channel = mark?.channel >= 0 && state.channels > 1 ? `, channel ${mark.channel + 1}` : "";
    $("mark").textContent = mark ? `${KINDS[mark.kind]} at ${clock(mark.start, 3)}, ${(1000 * (mark.stop - mark.start)).toFixed(1)} ms${channel}${mark.rejected ? ": left as it is" : ""}`
      : selection?.kind === "box" ? `${clock(Math.max(selection.start, 0), 3)} to ${clock(selection.stop, 3)}` : "Click a mark, or drag over a time.";
    Object.assign($("reject"), { disabled: !mark, textContent: mark?.rejected ? "Accept" : mark?.kind === "gap" ? "Unmark" : "Reject" });
  }

  #reject({ kind, start, stop, rejected: was }) {
    const apart = (from, to) => from >= stop || to <= start;
    setRepair(({ gaps = [], rejected = [] }) => (kind === "gap" ? { gaps: gaps.filter((gap) => apart(...gap)) }
      : { rejected: was ? rejected.filter(([other, ...span]) => other !== kind || apart(...span)) : [...rejected, [kind, start, stop]] }));
  }

  async #withSpan(what, act) {
    const box = this.view.selection;
    if (box?.kind !== "box") return say(`First drag over ${what}.`);
    if (await act([Math.max(box.start, 0), Math.min(box.stop, this.view.duration)])) this.selecting.select(null);
  }

  #show() {
    const { denoise_db: amount = 0, noise_range: sample, hum, repair = {} } = state.edits;
    for (const kind of ["clicks", "clipping", "wow"]) $(kind).checked = Boolean(repair[kind]);
    $("sensitivity").value = repair.sensitivity ?? 1;
    [$("denoise").checked, $("hum").checked] = [amount > 0, Boolean(hum)];
    $("denoising").disabled = !amount;
    if (amount) $("amount").value = amount;
    $("sample").textContent = sample ? `Forget the sample, ${clock(sample[0], 1)}–${clock(sample[1], 1)}` : "Use the selection as a noise sample";
    $("amount").oninput();
  }
}
