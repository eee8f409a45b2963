// Requests to the editor's server. Each is a POST of JSON to the name of an action.
// The access token is part of the page's own path, so a relative address carries it.

const SLOW_CALL_MS = 400; // A call that takes longer is shown as work in progress.
const DOWNLOAD_URL_LIFETIME_MS = 60_000; // The browser has this long to start saving a download.
const HTTP_CONFLICT = 409;
const NO_ANSWER = "The editor's server does not answer, so nothing more is changed or saved. "
  + "Run `additive edit` again: your earlier edits will be there.";

/** The number of slow calls that are still waiting. The window gets a "slow" event whenever it rises. */
export let slowCalls = 0;

/**
 * Send a request and return the response, or throw an Error with a message for the user.
 * The error's `conflict` is true if another tab changed the edits first, or if a file would be replaced.
 * Its `unwritable` is true if the server could not write a file.
 */
async function post(action, request) {
  let isSlow = false;
  const timer = setTimeout(() => {
    isSlow = true;
    slowCalls += 1;
    dispatchEvent(new Event("slow"));
  }, SLOW_CALL_MS);
  let response;
  try {
    response = await fetch(action, { method: "POST", body: JSON.stringify(request) });
  } catch {
    throw new Error(NO_ANSWER);
  } finally {
    clearTimeout(timer);
    if (isSlow) slowCalls -= 1;
  }
  if (response.ok) return response;
  const refusal = await response.json().catch(() => ({ error: response.statusText }));
  const error = new Error(refusal.error);
  error.conflict = response.status === HTTP_CONFLICT;
  error.unwritable = refusal.unwritable;
  throw error;
}

/** Send a request, and return the answer as parsed JSON or as an ArrayBuffer. */
export async function call(action, request = {}) {
  const response = await post(action, request);
  return response.headers.get("content-type") === "application/json" ? response.json() : response.arrayBuffer();
}

/** Send a request, and let the browser save the answer as a file. Without `name`, the server names the file. */
export async function download(action, request, name) {
  const response = await post(action, request);
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await response.blob());
  link.download = name ?? decodeURIComponent(response.headers.get("x-file-name"));
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), DOWNLOAD_URL_LIFETIME_MS);
}
