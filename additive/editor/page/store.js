// The server holds the edits and their history. This is the page's copy of its state, and the way to change it.

import { call, slowCalls } from "./api.js";

export const $ = (id) => document.getElementById(id);
export const pressed = (button) => button.ariaPressed === "true";
export let state = await call("state");
const watchers = [];
let turn = Promise.resolve();
let [fading, polling] = [0, 0];

/** Call `react` now, and whenever `part` of the state changes or a change is refused. */
export function watch(part, react) {
  watchers.push({ part, react });
  react(state);
}

/** `offer` is an optional way out: {label, act}. */
export function say(text, failed = false, offer = null) {
  $("message-text").textContent = text;
  Object.assign($("message"), { className: failed ? "error" : "", hidden: false });
  Object.assign($("offer"), { textContent: offer?.label ?? "", hidden: !offer, onclick: offer?.act });
  if (offer) $("offer").focus();
  clearTimeout(fading);
  if (!failed && text.length < 60) fading = setTimeout(() => ($("message").hidden = true), 5000);
}

export const complain = (error) => say(error.message, true);

function tell(messages) {
  const text = messages.map((message) => message[0].toUpperCase() + message.slice(1)).join("\n");
  say(text, state.failed, state.failed && { label: "Try again", act: () => send("retry") });
}

function accept(next) {
  if (next.serial < state.serial) return pollIfBusy();
  const before = state;
  state = next;
  for (const { part, react } of watchers) if (JSON.stringify(part(before)) !== JSON.stringify(part(next))) react(before);
  const news = state.messages.slice(before.messages.length);
  if (news.length) tell(news);
  pollIfBusy();
}

function pollIfBusy() {
  clearTimeout(polling);
  if (state.progress || state.looking || state.compiled !== null || slowCalls) polling = setTimeout(() => call("state").then(accept, complain), 100);
}

/** Resolves to whether the job succeeded. */
function inTurn(job, failed = complain) {
  turn = turn.then(job).then(() => true, (error) => {
    failed(error);
    dispatchEvent(new Event("refused"));
    return false;
  });
  return turn;
}

/** Requests take turns, so that each starts from the one before. */
export const send = (action, request = {}, failed = complain) => inTurn(async () => accept(await call(action, request)), failed);

/** `update` gives the keys that change. If another tab came first, it is applied to that tab's edits instead. */
export function change(update) {
  const attempt = async () => accept(await call("change", { ...state.edits, ...update(state.edits), revision: state.revision }));
  return inTurn(() => attempt().catch(async (error) => {
    if (!error.conflict) throw error;
    const { sources } = state.edits;
    accept(await call("state"));
    if (JSON.stringify(sources) !== JSON.stringify(state.edits.sources)) throw error;
    await attempt();
  }));
}

export function step(action) {
  return inTurn(async () => accept(await call(action, { revision: state.revision })), (error) => {
    complain(error);
    if (error.conflict) send("state");
  });
}

addEventListener("slow", pollIfBusy);
addEventListener("focus", () => send("state", {}, () => {}));
addEventListener("beforeunload", (event) => state.at_risk && event.preventDefault());
$("message").onclick = () => ($("message").hidden = true);
if (state.messages.length && !state.revision) tell(state.messages);
pollIfBusy();
