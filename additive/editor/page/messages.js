// The box that shows a message or an error over the canvas. A click dismisses it.

import { $ } from "./dom.js";

// A short message that is not an error disappears by itself. Any other stays until it is dismissed.
const SHORT_MESSAGE_CHARACTERS = 60;
const SHORT_MESSAGE_MS = 5000;

export let messageIsShown = false;
let hideTimer = 0;

function setShown(shown) {
  messageIsShown = shown;
  $("message").hidden = !shown;
}

export const shownText = () => (messageIsShown ? $("message-text").textContent : "");
export const hideMessage = () => setShown(false);

/**
 * Show a message in place of any other. `offer` adds a button to it, and is given as {label, onClick}.
 * That button does not take the focus, since it may replace a file, and the user's next key is often Space.
 */
export function showMessage(text, { isError = false, offer = null } = {}) {
  $("message-text").textContent = text;
  $("message").className = isError ? "error" : "";
  setShown(true);
  $("offer").hidden = !offer;
  $("offer").textContent = offer?.label ?? "";
  $("offer").onclick = offer?.onClick;
  clearTimeout(hideTimer);
  if (!isError && text.length < SHORT_MESSAGE_CHARACTERS) hideTimer = setTimeout(hideMessage, SHORT_MESSAGE_MS);
}

/** Show the message of an Error, with any `offer` as in showMessage. */
export const showError = (error, offer = null) => showMessage(error.message, { isError: true, offer });

$("message").onclick = hideMessage;
