// The page: transport, picture and keys, and the wiring between the other parts.

import { call } from "./api.js";
import { startExporting } from "./exporting.js";
import { clamp, clock, noteAndCents, signed } from "./format.js";
import { levels, startMixer } from "./mixer.js";
import { startOverview } from "./overview.js";
import { Player } from "./player.js";
import { listen } from "./pointer.js";
import { Selecting } from "./selecting.js";
import { startSteps } from "./steps.js";
import { $, complain, pressed, state, step, watch } from "./store.js";
import { View } from "./view.js";

const METER_RANGE_DB = 48;
const NUDGE = { semitones: 0.1, seconds: 0.02 };
const chosen = (group) => $(group).querySelector("[aria-pressed=true]").dataset.value;
const view = new View($("canvas"), state, complain);
const player = new Player(state, () => ($("play").textContent = "Play"), complain);
const selecting = new Selecting(view, mix, (start, stop) => $("play").textContent === "Play" && player.audition(start, stop));
let highest = 0;

function mix() {
  const { gains, hiss } = levels();
  const audible = gains.map(Boolean);
  if (String(audible) !== String(view.audible)) view.refresh();
  view.audible = audible;
  if (!view.selection && chosen("hear") === "selection") return choose("hear", "edit");
  $("hear").lastElementChild.disabled = !view.selection;
  player.isolate(chosen("hear") === "selection" ? view.selection : null);
  player.mix(chosen("hear"), gains, hiss);
}

function choose(group, value) {
  for (const button of $(group).children) button.ariaPressed = String(button.dataset.value === value);
  mix();
}

function showProgress(progress) {
  $("busy").hidden = !progress;
  $("stage").textContent = progress ? `${progress.stage}…` : "";
  if (progress?.share) $("share").value = progress.share;
  else $("share").removeAttribute("value");
}

function hover(point, x, y) {
  $("tip").hidden = !point;
  if (!point) return;
  const level = point.gain ? `${signed(point.db + 20 * Math.log10(point.gain))} dB` : "removed";
  $("tip").textContent = `${point.hz.toFixed(1)} Hz   ${noteAndCents(point.hz)}\n${level}   ${state.names[point.source]}`;
  $("tip").style.left = `${Math.min(x + 14, $("canvas").clientWidth - $("tip").offsetWidth - 4)}px`;
  $("tip").style.top = `${Math.max(y - 54, 0)}px`;
}

function pause() {
  player.pause();
  $("play").textContent = "Play";
}

function showPeak(peak) {
  highest = peak;
  $("peak").textContent = peak > 1e-4 ? `${signed(20 * Math.log10(peak))} dB` : "peak";
  $("peak").classList.toggle("over", peak > 1);
}

function everyFrame() {
  const { position, peak } = player;
  if (position !== view.playhead) {
    const leaves = player.playing && view.playhead <= view.stop && position > view.stop;
    view.playhead = position;
    $("clock").value = clock(position);
    if (leaves) view.show(position, position + view.stop - view.start);
    view.draw();
  }
  $("meter").value = Math.max(clamp(1 + (20 * Math.log10(peak)) / METER_RANGE_DB, 0, 1), $("meter").value - 0.02);
  if (peak > highest) showPeak(peak);
  requestAnimationFrame(everyFrame);
}

startMixer(mix, () => view.selection?.kind === "box" && view.selection);
startSteps((selection) => selecting.select(selection));
startExporting(showProgress);
startOverview($("overview"), view).catch(complain);
watch((s) => [s.edits, s.ready, Boolean(s.progress)], () => {
  const { denoise_db: amount, noise_range: sample, hum } = state.edits;
  Object.assign(view, { ready: state.ready, names: state.names, denoised: state.ready && !state.progress && amount ? [amount, sample, hum] : null });
  view.refresh();
  showPeak(0);
  if (!state.ready) pause();
});
watch((s) => s.touched.length, (before) => state.touched.slice(before.touched.length).forEach((span) => player.invalidate(...span)));
watch((s) => s, () => {
  document.title = `${state.unsaved ? "• " : ""}${state.name} – additive`;
  $("name").textContent = state.name;
  $("unsaved").hidden = !state.unsaved;
  $("undo").disabled = !state.can_undo;
  $("redo").disabled = !state.can_redo;
  $("play").disabled = !state.ready;
  $("export").disabled = !state.ready || Boolean(state.progress);
  showProgress(state.progress);
});

listen(view, selecting, { hover, seek: (seconds) => player.seek(seconds), tool: () => chosen("tool"), snapping: () => pressed($("snap")) });
for (const group of ["hear", "tool"]) for (const button of $(group).children) button.onclick = () => choose(group, button.dataset.value);
for (const action of ["undo", "redo"]) $(action).onclick = () => step(action);
$("play").onclick = () => {
  if ($("play").textContent !== "Play") return pause();
  $("play").textContent = "Pause";
  player.play();
};
$("loop").onclick = async () => {
  const extent = view.selection && (await call("extent", view.selection).catch(complain));
  const [start, stop] = extent?.byteLength ? new Float64Array(extent) : [view.start, view.stop];
  view.loop = player.loop = player.loop ? null : [Math.max(start, 0), Math.min(Math.max(stop, start + 0.05), player.duration)];
  $("loop").ariaPressed = String(Boolean(player.loop));
  if (player.playing) player.play();
  view.draw();
};
$("fit").onclick = () => view.fit();
$("peak").onclick = () => showPeak(0);
$("snap").onclick = () => ($("snap").ariaPressed = String(!pressed($("snap"))));
$("faint").oninput = () => view.hideUnder($("faint").valueAsNumber);
$("help").onclick = () => $("keys").showModal();
// After a click, Space should play rather than press that button again. Keyboard users keep their place.
addEventListener("click", (event) => event.detail && !event.target.closest("dialog") && event.target.closest("button")?.blur());

const click = (id) => () => $(id).click();
const lift = (semitones) => () => selecting.move({ semitones, delay: 0 });
const seekBy = (share) => () => player.seek(clamp(player.position + share * (view.stop - view.start), 0, view.duration));
const ANYWHERE = { "ctrl+z": () => step("undo"), "ctrl+shift+z": () => step("redo"), "ctrl+y": () => step("redo"), "ctrl+s": click("save"), "ctrl+e": click("export") };
const UNLESS_TYPING = {
  l: click("loop"), 0: click("fit"), s: click("snap"), "?": click("help"), delete: click("remove"), backspace: click("remove"),
  n: () => choose("tool", "note"), p: () => choose("tool", "partial"),
  1: () => choose("hear", "original"), 2: () => choose("hear", "edit"), 3: () => choose("hear", "residual"), 4: () => choose("hear", "selection"),
  escape: () => ($("message").hidden ? selecting.select(null) : $("message").click()),
  "+": () => view.zoom(0.5, 1), "=": () => view.zoom(0.5, 1), "-": () => view.zoom(2, 1), ">": () => view.zoom(1, 0.6), "<": () => view.zoom(1, 1 / 0.6),
  ",": seekBy(-0.05), ".": seekBy(0.05), "[": () => selecting.climb(-1), "]": () => selecting.climb(1),
  b: () => selecting.box({ kind: "box", start: view.start, stop: view.stop, low: view.low, high: view.high }),
};
const UNLESS_IN_A_CONTROL = {
  home: () => player.seek(0), pageup: () => view.scroll(-0.8), pagedown: () => view.scroll(0.8),
  "shift+pageup": () => view.scroll(0, 0.3), "shift+pagedown": () => view.scroll(0, -0.3),
  arrowleft: () => selecting.walk(-1), arrowright: () => selecting.walk(1),
  "shift+arrowleft": () => selecting.walk(-1, true), "shift+arrowright": () => selecting.walk(1, true),
  arrowup: lift(1), arrowdown: lift(-1), "shift+arrowup": lift(NUDGE.semitones), "shift+arrowdown": lift(-NUDGE.semitones),
  "ctrl+arrowleft": () => selecting.move({ semitones: 0, delay: -NUDGE.seconds }),
  "ctrl+arrowright": () => selecting.move({ semitones: 0, delay: NUDGE.seconds }),
};
addEventListener("keydown", (event) => {
  const { key, target } = event;
  const command = event.ctrlKey || event.metaKey;
  const name = `${command ? "ctrl+" : ""}${event.shiftKey && (command || key.length > 1) ? "shift+" : ""}${key.toLowerCase()}`;
  const action = ANYWHERE[name]
    ?? (key === " " && !target.matches("button, select, [type=checkbox]") ? click("play") : null)
    ?? (target.matches("[type=number], select") ? null : UNLESS_TYPING[name])
    ?? (target.matches("input, select, [role=slider]") ? null : UNLESS_IN_A_CONTROL[name]);
  if (!action || event.altKey || target.closest("dialog")) return;
  event.preventDefault();
  action();
});

everyFrame();
