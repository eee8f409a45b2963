// The controls. The server holds the edits and their history; the page shows its state and sends changes.

import { call } from "./api.js";
import { clock, colourOf, noteAndCents, signed } from "./format.js";
import { Player } from "./player.js";
import { listen } from "./pointer.js";
import { View } from "./view.js";

const $ = (id) => document.getElementById(id);
const pressed = (button) => button.ariaPressed === "true";
const chosen = (group) => $(group).querySelector("[aria-pressed=true]").dataset.value;
const MAX_SCORE_BYTES = 8 << 20;

let state = await call("state");
let turn = Promise.resolve();
let [fading, polling] = [0, 0];
const view = new View($("canvas"), state, complain);
const player = new Player(state, () => ($("play").textContent = "Play"), complain);

function say(text, failed = false) {
  Object.assign($("message"), { textContent: text, className: failed ? "error" : "", hidden: false });
  clearTimeout(fading);
  if (!failed && text.length < 120) fading = setTimeout(() => ($("message").hidden = true), 5000);
}

function complain(error) {
  say(error.message, true);
}

/** Requests take turns, so that each change starts from the one before. */
function send(action, request = () => ({})) {
  turn = turn.then(async () => show(await call(action, request()))).catch((error) => {
    complain(error);
    if (action !== "state") showControls();
  });
  return turn;
}

const change = (update) => send("change", () => ({ ...state.edits, ...update(state.edits) }));
const setFader = (name, values) => change(({ faders = {} }) => ({ faders: { ...faders, [name]: { ...faderOf(name), ...values } } }));
const faderOf = (name) => ({ gain_db: 0, ...Object.entries(state.edits.faders ?? {}).find(([key]) => key === name)?.[1] });

function addStep(action) {
  const { selection } = view;
  if (selection) change(({ steps = [] }) => ({ steps: [...steps, { selection, ...action }] }));
}

function setSources(sources) {
  const { steps = [], faders = {} } = state.edits;
  const question = "New sources start with fresh faders and no selection edits. Undo brings yours back. Go on?";
  if ((steps.length || Object.keys(faders).length) && !confirm(question)) return showControls();
  change(() => ({ sources, steps: [], faders: {} }));
}

function show(next, first = false) {
  const before = state;
  const differs = (part) => first || JSON.stringify(part(before)) !== JSON.stringify(part(next));
  state = next;
  view.ready = state.ready;
  if (differs((s) => [s.names, s.edits.sources])) {
    buildStrips();
    select(null);
  }
  if (differs((s) => [s.edits, s.ready])) {
    showControls();
    view.refresh();
  }
  if (!state.ready) pause();
  for (const [start, stop] of state.touched.slice(before.touched.length)) player.invalidate(start, stop);
  const news = state.messages.slice(before.messages.length);
  if (news.length) say(news.join(" "));
  document.title = `${state.unsaved ? "• " : ""}${state.name} – additive`;
  $("name").textContent = state.name;
  $("unsaved").hidden = !state.unsaved;
  $("undo").disabled = !state.can_undo;
  $("redo").disabled = !state.can_redo;
  $("play").disabled = !state.ready;
  $("export").disabled = !state.ready || Boolean(state.progress);
  showProgress(state.progress);
  clearTimeout(polling);
  if (state.progress) polling = setTimeout(() => send("state"), 200);
}

function showProgress(progress) {
  $("busy").hidden = !progress;
  $("stage").textContent = progress ? `${progress.stage}…` : "";
  if (progress?.share) $("share").value = progress.share;
  else $("share").removeAttribute("value");
}

function buildStrips() {
  $("strips").replaceChildren(...state.names.map((name, index) => {
    const strip = $("strip").content.firstElementChild.cloneNode(true);
    const fader = strip.querySelector("input");
    strip.style.setProperty("--colour", colourOf(index, state.names.length));
    Object.assign(strip.querySelector("b"), { textContent: name, title: name });
    fader.ariaLabel = `Gain of ${name}`;
    fader.oninput = mix;
    fader.onchange = () => setFader(name, { gain_db: fader.valueAsNumber });
    fader.ondblclick = () => setFader(name, { gain_db: 0 });
    for (const button of strip.querySelectorAll("button")) {
      button.onclick = () => {
        button.ariaPressed = String(!pressed(button));
        mix();
        setFader(name, { [button.className]: pressed(button) });
      };
    }
    return strip;
  }));
  $("give").replaceChildren(new Option("Give to…", ""), ...state.names.map((name) => new Option(name, name)));
}

function showControls() {
  const { sources = {}, denoise_db: amount = 0 } = state.edits;
  [...$("strips").children].forEach((strip, index) => {
    const fader = faderOf(state.names[index]);
    strip.querySelector("input").value = fader.gain_db;
    for (const button of strip.querySelectorAll("button")) button.ariaPressed = String(Boolean(fader[button.className]));
  });
  $("score-name").textContent = sources.name ?? "Score";
  $("mode").value = sources.midi ? "score" : (sources.count ?? "lead");
  $("denoise").checked = amount > 0;
  $("amount").disabled = !amount;
  if (amount) $("amount").value = amount;
  mix();
}

/** Pass the controls straight to the player, without waiting for the server. */
function mix() {
  const strips = [...$("strips").children];
  const soloing = strips.some((strip) => pressed(strip.querySelector(".solo")));
  const gains = strips.map((strip) => {
    const db = strip.querySelector("input").valueAsNumber;
    strip.querySelector("output").value = `${signed(db)} dB`;
    const silent = pressed(strip.querySelector(".mute")) || (soloing && !pressed(strip.querySelector(".solo")));
    return silent ? 0 : 10 ** (db / 20);
  });
  const amount = $("denoise").checked ? $("amount").valueAsNumber : 0;
  $("amount-text").value = amount ? `by ${amount} dB` : "off";
  view.audible = gains.map(Boolean);
  player.mix(chosen("hear"), gains, 1 - 10 ** (-amount / 20));
}

function select(selection) {
  view.selection = selection;
  $("actions").disabled = !selection;
  if (!selection) $("selection").textContent = "Click a note or a partial, or drag a box.";
  else if (selection.kind === "box") {
    const { start, stop, low, high } = selection;
    $("selection").textContent = `Box, ${clock(Math.max(start, 0))} to ${clock(stop)}, ${low.toFixed(0)} to ${high.toFixed(0)} Hz`;
  } else {
    const kind = selection.kind === "note" ? "Note" : "Partial";
    $("selection").textContent = `${kind} at ${clock(selection.time)}, ${selection.frequency.toFixed(0)} Hz, found in ${selection.source}`;
  }
  view.refresh();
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

function followPlayhead() {
  const { position } = player;
  if (position !== view.playhead) {
    const leaves = player.playing && view.playhead <= view.stop && position > view.stop;
    view.playhead = position;
    $("clock").value = clock(position);
    if (leaves) view.show(position, position + view.stop - view.start);
    view.draw();
  }
  requestAnimationFrame(followPlayhead);
}

function choose(group, value) {
  for (const button of $(group).children) button.ariaPressed = String(button.dataset.value === value);
  mix();
}

async function loadScore() {
  const [file] = $("score").files;
  if (!file) return;
  if (file.size > MAX_SCORE_BYTES) say(`${file.name}: is over 8 MB, which is too large for a score`, true);
  else {
    const bytes = new Uint8Array(await file.arrayBuffer());
    setSources({ midi: btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join("")), name: file.name, align: true });
  }
  $("score").value = "";
}

listen(view, {
  hover,
  box: (box) => state.ready && select(box),
  pick: (point) => select(point && { kind: chosen("tool"), source: state.names[point.origin], time: point.time, frequency: point.hz }),
  seek: (seconds) => player.seek(seconds),
});
for (const group of ["hear", "tool"]) for (const button of $(group).children) button.onclick = () => choose(group, button.dataset.value);
for (const action of ["undo", "redo", "save"]) $(action).onclick = () => send(action);
$("export").onclick = () => {
  showProgress({ stage: "exporting" });
  send("export").then(() => showProgress(state.progress));
};
$("play").onclick = () => {
  if ($("play").textContent !== "Play") return pause();
  $("play").textContent = "Pause";
  player.play();
};
$("loop").onclick = async () => {
  const extent = view.selection && (await call("extent", view.selection).catch(complain));
  const [start, stop] = extent?.byteLength ? new Float64Array(extent) : [view.start, view.stop];
  view.loop = player.loop = player.loop ? null : [start, Math.min(Math.max(stop, start + 0.05), player.duration)];
  $("loop").ariaPressed = String(Boolean(player.loop));
  if (player.playing) player.play();
  view.draw();
};
$("fit").onclick = () => view.fit();
$("apply").onclick = () => $("gain").reportValidity() && $("gain").value && addStep({ gain_db: $("gain").valueAsNumber });
$("gain").onkeydown = (event) => event.key === "Enter" && $("apply").click();
$("remove").onclick = () => addStep({ gain_db: "mute" });
$("give").onchange = () => {
  addStep({ to: $("give").value });
  $("give").value = "";
};
$("mode").onchange = () => setSources($("mode").value === "lead" ? {} : { count: Number($("mode").value) });
$("choose-score").onclick = () => $("score").click();
$("score").onchange = loadScore;
$("amount").oninput = mix;
$("denoise").onchange = $("amount").onchange = () => {
  const amount = $("denoise").checked ? $("amount").valueAsNumber : 0;
  change(() => ({ denoise_db: amount }));
};
for (const menu of [$("mode"), $("give")]) menu.addEventListener("change", () => menu.blur()); // or it would keep the keys
$("message").onclick = () => ($("message").hidden = true);

const click = (id) => () => $(id).click();
const KEYS = {
  "ctrl+z": () => send("undo"), "ctrl+shift+z": () => send("redo"), "ctrl+y": () => send("redo"), "ctrl+s": click("save"),
  " ": click("play"), l: click("loop"), 0: click("fit"), delete: click("remove"), backspace: click("remove"),
  escape: () => select(null), home: () => player.seek(0), n: () => choose("tool", "note"), p: () => choose("tool", "partial"),
  1: () => choose("hear", "original"), 2: () => choose("hear", "edit"), 3: () => choose("hear", "residual"),
};
addEventListener("keydown", (event) => {
  const command = event.ctrlKey || event.metaKey;
  const action = KEYS[(command ? `ctrl+${event.shiftKey ? "shift+" : ""}` : "") + event.key.toLowerCase()];
  if (!action || event.altKey || (!command && event.target.matches("input[type=number], select"))) return;
  event.preventDefault();
  action();
});
addEventListener("beforeunload", (event) => state.unsaved && event.preventDefault());

show(state, true);
followPlayhead();
