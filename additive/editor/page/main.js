// The page: its transport and status, and the wiring between the other parts.

import { call, slowCalls } from "./api.js";
import { startExporting } from "./exporting.js";
import { clamp, clock, hzOf, noteAndCents, signed } from "./format.js";
import { listenToKeys } from "./keys.js";
import { faderGains, startMixer } from "./mixer.js";
import { startOverview } from "./overview.js";
import { Player } from "./player.js";
import { listen } from "./pointer.js";
import { Restoring, hissShare } from "./restoring.js";
import { Selecting } from "./selecting.js";
import { startSteps } from "./steps.js";
import { $, complain, pressed, send, state, step, watch } from "./store.js";
import { View } from "./view.js";

const METER_RANGE_DB = 48;
const chosen = (group) => $(group).querySelector("[aria-pressed=true]").dataset.value;
const view = new View($("canvas"), state, complain);
const player = new Player(state, () => ($("play").textContent = "Play"), complain);
const selecting = new Selecting(view, mix, (start, stop) => $("play").textContent === "Play" && player.audition(start, stop));
const restoring = new Restoring(view, selecting, mix);
let highest = 0;
let exporting = false;

function mix() {
  const gains = faderGains();
  const audible = gains.map(Boolean);
  if (String(audible) !== String(view.audible)) view.refresh();
  view.audible = audible;
  if (!view.selection && chosen("hear") === "selection") return choose("hear", "edit");
  $("hear").querySelector("[data-value=selection]").disabled = !view.selection;
  player.ask({ selection: chosen("hear") === "selection" ? view.selection : null, residual: chosen("hear") === "residual" });
  player.mix(chosen("hear"), state.ready ? gains : gains.map(() => 1), hissShare());
}

function choose(group, value) {
  for (const button of $(group).children) button.ariaPressed = String(button.dataset.value === value);
  if (group === "tool") {
    document.body.dataset.mode = value;
    view.enter(value);
    if (value === "restore") send("survey");
  }
  mix();
}

/** Compiling comes first, since all else waits for it. */
function showProgress() {
  const compiling = state.compiled !== null && { stage: `compiling for this machine, once: ${state.compiled} routines` };
  const progress = compiling || (exporting && { stage: "exporting" }) || (view.mode === "restore" && state.looking) || state.progress
    || (slowCalls && { stage: "working out the edits" });
  $("busy").hidden = !progress;
  $("stage").textContent = progress ? `${progress.stage}…` : "";
  if (progress?.share) $("share").value = progress.share;
  else $("share").removeAttribute("value");
}

function hover(point, x, y) {
  $("tip").hidden = !point;
  if (!point) return;
  const level = point.gain ? `${signed(point.db + 20 * Math.log10(point.gain))} dB` : "removed";
  $("tip").textContent = `${point.hz.toFixed(1)} Hz   ${noteAndCents(point.hz, state.tuning)}\n${level}   ${state.ready ? state.names[point.source] : ""}`;
  $("tip").style.left = `${Math.min(x + 14, $("canvas").clientWidth - $("tip").offsetWidth - 4)}px`;
  $("tip").style.top = `${Math.max(y - 54, 0)}px`;
}

function playOrPause() {
  const starts = $("play").textContent === "Play";
  $("play").textContent = starts ? "Pause" : "Play";
  player.pause();
  if (!starts) return;
  const inView = (time) => time >= view.start && time < view.stop - 0.01;
  const [start, stop] = player.loop ?? [view.start, view.stop];
  if (!inView(player.position) || player.position < start || player.position >= stop) player.seek(start);
  if (!inView(player.position)) view.show(start, start + view.stop - view.start);
  player.play();
}

function showPeak(peak) {
  highest = peak;
  $("peak").textContent = peak > 1e-4 ? `${signed(20 * Math.log10(peak))} dB` : "peak";
  $("peak").classList.toggle("over", peak > 1);
}

function everyFrame() {
  const { position, peak } = player;
  if (position !== view.playhead) {
    const leaves = player.playing && view.playhead <= view.stop && position > view.stop && view.stop - view.start > 0.5;
    view.playhead = position;
    $("clock").value = clock(position);
    if (leaves) view.show(position, position + view.stop - view.start);
    view.draw();
  }
  $("meter").value = Math.max(clamp(1 + (20 * Math.log10(peak)) / METER_RANGE_DB, 0, 1), $("meter").value - 0.02);
  if (peak > highest) showPeak(peak);
  requestAnimationFrame(everyFrame);
}

view.traces.movable = $("restore").hidden = state.is_model;
view.onFetched = () => [selecting, restoring].forEach((panel) => panel.describe());
startMixer(mix);
startSteps((selection) => selecting.select(selection));
startExporting((now) => {
  exporting = now;
  showProgress();
});
watch((s) => s.length, (before) => {
  const whole = view.stop - view.start >= view.duration;
  view.duration = player.duration = state.length / state.rate;
  if (before !== state) view.show(view.start, whole ? view.duration : view.stop);
});
startOverview($("overview"), view);
watch((s) => [s.edits, s.pictures], () => {
  const { denoise_db: amount, noise_range: noiseSample, hum, repair } = state.edits;
  const restored = amount || repair || state.findings.wow ? [amount, noiseSample, hum, repair, state.findings] : null;
  Object.assign(view, { names: state.names, tuning: state.tuning, noiseSample, restored });
  $("tuning").value = !state.ready ? "" : `A4 = ${hzOf(69 + state.tuning).toFixed(1)} Hz (${signed(100 * state.tuning, 0)}¢)`;
  view.refresh();
  showPeak(0);
  mix();
});
watch((s) => s.touched.length, (before) => state.touched.slice(before.touched.length).forEach((span) => player.invalidate(...span)));
watch((s) => s, () => {
  document.title = `${state.unsaved ? "• " : ""}${state.name} – additive`;
  $("name").textContent = state.name;
  $("unsaved").hidden = !state.unsaved;
  $("undo").disabled = !state.can_undo;
  $("redo").disabled = !state.can_redo;
  $("export").disabled = !state.can_export;
  document.body.ariaBusy = String(Boolean(state.progress));
  showProgress();
});

listen(view, selecting, {
  hover,
  seek: (seconds) => player.seek(seconds),
  snapping: () => pressed($("snap")),
  adding: () => pressed($("add")),
  editable: () => state.ready,
  pickMark: (mark) => restoring.pick(mark),
});
listenToKeys({ view, player, selecting, restoring, choose });
for (const group of ["hear", "tool"]) for (const button of $(group).children) button.onclick = () => choose(group, button.dataset.value);
for (const action of ["undo", "redo"]) $(action).onclick = () => step(action);
for (const toggle of [$("snap"), $("add")]) toggle.onclick = () => (toggle.ariaPressed = String(!pressed(toggle)));
Object.assign($("play"), { onclick: playOrPause, disabled: false });
$("loop").onclick = async () => {
  const ofTime = view.mode === "restore" && view.selection?.kind === "box" ? view.selection : view;
  const extent = view.selection && view.mode !== "restore" && (await call("extent", view.selection).catch(complain));
  const [start, stop] = extent?.byteLength ? new Float64Array(extent) : [ofTime.start, ofTime.stop];
  view.loop = player.loop = player.loop ? null : [Math.max(start, 0), Math.min(Math.max(stop, start + 0.05), player.duration)];
  $("loop").ariaPressed = String(Boolean(player.loop));
  if (player.playing) player.play();
  view.draw();
};
$("fit").onclick = () => view.fit();
$("peak").onclick = () => showPeak(0);
$("faint").oninput = () => {
  view.traces.depth = $("faint").valueAsNumber;
  view.refresh();
};
$("help").onclick = () => $("keys").showModal();
choose("tool", state.is_model ? "partial" : "note");
player.prepare(0);
everyFrame();
