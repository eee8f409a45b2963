// The page's copy of the server's state, and the requests that change it. The server holds the edits and their history.
//
// `Session.state` in session.py lists the keys of the state, and `renameKeys` below gives five of them clearer names.
// These keys need some explanation:
//
//   edits                the document of edits: {steps, faders, sources, a4, repair, denoise_db, noise_range, hum, hum_db}
//   names                the names of the sources, with "rest" last
//   fixedSourceNames     the names of the sources if guide stems or a model's labels fix them, or else null
//   ready                whether the whole sound has been separated, so that the faders act
//   editable             whether notes and partials can be edited, if only in the passage in view
//   progress             the {stage, share} of the analysis while it runs, where `share` is the fraction that is done
//   restorationProgress  the same for restoration and the search for damage
//   compiled             the number of kernels that a first run has compiled so far, or null
//   findings             what the search for clicks, clipping, wow and hiss has found
//   stepErrors           for the index of each step that cannot be applied in full, the reason
//   redrawCount          a counter that rises whenever the canvas must be fetched again
//   changedSpans         every [start, stop] in seconds whose sound has changed, oldest first
//   at_risk              whether there are edits that are neither saved nor kept in a draft
//   revision             the version of the edits, by which the server detects a change from another tab
//   serial               a number that rises with every answer

import { call, slowCalls } from "./api.js";
import { hideMessage, showError, showMessage, shownText } from "./messages.js";

const POLL_INTERVAL_MS = 100;

/** Return a state from the server with the names that the page uses. The server's keys are a public interface. */
function renameKeys({ given, looking, objections, pictures, touched, ...others }) {
  return {
    ...others,
    fixedSourceNames: given,
    restorationProgress: looking,
    stepErrors: objections,
    redrawCount: pictures,
    changedSpans: touched,
  };
}

export let state = renameKeys(await call("state"));
const watchers = [];
let lastQueuedRequest = Promise.resolve();
let pollTimer = 0;

/** Return whether two values hold the same data. */
export const isSameJson = (a, b) => JSON.stringify(a) === JSON.stringify(b);

/**
 * Call `onChange` at once, and again whenever the part of the state that `select(state)` returns has changed.
 * It receives the previous state, which is null in the first call.
 */
export function watch(select, onChange) {
  watchers.push({ select, onChange });
  onChange(null);
}

/** Call `listener` whenever a queued request has failed, so that a control can go back to the server's value. */
export const onRefusal = (listener) => addEventListener("refused", listener);

let shownServerText = "";

/** Show messages from the server. One that the user did not cause goes under any that is still being read. */
function showServerMessages(messages, isUnasked = false) {
  const lines = messages.map((message) => message[0].toUpperCase() + message.slice(1));
  const earlierLines = isUnasked && shownText() === shownServerText ? shownServerText.split("\n") : [];
  const text = [...new Set([...earlierLines, ...lines])].filter(Boolean).join("\n");
  shownServerText = text;
  const offer = state.failed ? { label: "Try again", onClick: () => send("retry") } : null;
  showMessage(text, { isError: state.failed, offer });
}

/** Replace the state with one from the server and tell the watchers, unless a newer answer has already arrived. */
function receiveState(next, isUnasked = false) {
  if (next.serial >= state.serial) {
    const previous = state;
    state = renameKeys(next);
    // A message speaks of the edits as they were, and its advice may just have been followed.
    if (state.revision !== previous.revision) hideMessage();
    for (const { select, onChange } of watchers) {
      if (!isSameJson(select(previous), select(state))) onChange(previous);
    }
    const newMessages = state.messages.slice(previous.messages.length);
    if (newMessages.length) showServerMessages(newMessages, isUnasked);
  }
  pollIfBusy();
}

/** Ask for the state again soon if the server is working, so that its progress can be shown. */
function pollIfBusy() {
  clearTimeout(pollTimer);
  const isBusy = state.progress || state.restorationProgress || state.compiled !== null || slowCalls;
  const poll = () => call("state").then((next) => receiveState(next, true), showError);
  if (isBusy) pollTimer = setTimeout(poll, POLL_INTERVAL_MS);
}

/** Run an async `job` after all earlier ones, so that it starts from their result. Resolve to whether it succeeded. */
function enqueue(job, onError = showError) {
  lastQueuedRequest = lastQueuedRequest.then(job).then(
    () => true,
    (error) => {
      onError(error);
      dispatchEvent(new Event("refused"));
      return false;
    },
  );
  return lastQueuedRequest;
}

/** Queue a request that the server answers with its new state. Resolve to whether it succeeded. */
export function send(action, request = {}, onError = showError) {
  return enqueue(async () => receiveState(await call(action, request)), onError);
}

/**
 * Queue a change to the edits, and resolve to whether it succeeded. `update(edits)` returns the keys that change.
 * If another tab has changed the edits first, the update is applied to that tab's edits instead.
 */
export function changeEdits(update) {
  async function submit() {
    const edits = { ...state.edits, ...update(state.edits) };
    receiveState(await call("change", { ...edits, revision: state.revision }));
  }

  return enqueue(async () => {
    try {
      await submit();
    } catch (error) {
      if (!error.conflict) throw error;
      const previousSources = state.edits.sources;
      receiveState(await call("state"));
      // The update names sources, so it has no meaning if the other tab chose different ones.
      if (!isSameJson(previousSources, state.edits.sources)) throw error;
      await submit();
    }
  });
}

/** Queue an "undo" or a "redo". If another tab has changed the edits, it is refused, and those edits are shown. */
function moveInHistory(action) {
  return enqueue(
    async () => receiveState(await call(action, { revision: state.revision })),
    (error) => {
      if (error.conflict) send("state").then(() => showError(error));
      else showError(error);
    },
  );
}

export const undo = () => moveInHistory("undo");
export const redo = () => moveInHistory("redo");

addEventListener("slow", pollIfBusy);
// Another tab may have changed the edits. A failure is not shown, since the user asked for nothing.
addEventListener("focus", () => send("state", {}, () => {}));
addEventListener("beforeunload", (event) => {
  if (state.at_risk) event.preventDefault(); // The browser then asks before it leaves the page.
});
if (state.messages.length && !state.revision) showServerMessages(state.messages);
pollIfBusy();
