// Calls to the server. The token is in the page's own path, so relative addresses carry it.

const SLOW = 400; // ms

/** How many calls have been waiting for long. A "slow" event tells of each. */
export let slowCalls = 0;

async function post(action, request) {
  let [response, slow] = [null, 0];
  const timer = setTimeout(() => {
    slowCalls += slow = 1;
    dispatchEvent(new Event("slow"));
  }, SLOW);
  try {
    response = await fetch(action, { method: "POST", body: JSON.stringify(request) });
  } catch {
    throw new Error("The editor's server does not answer, so nothing more is changed or saved. Run `additive edit` again: your earlier edits will be there.");
  } finally {
    clearTimeout(timer);
    slowCalls -= slow;
  }
  if (!response.ok) {
    const refusal = await response.json().catch(() => ({ error: response.statusText }));
    throw Object.assign(new Error(refusal.error), { conflict: response.status === 409, unwritable: refusal.unwritable });
  }
  return response;
}

export async function call(action, request = {}) {
  const response = await post(action, request);
  return response.headers.get("content-type") === "application/json" ? response.json() : response.arrayBuffer();
}

/** Hand the answer to the browser as a file. The server names it unless `name` does. */
export async function download(action, request, name) {
  const response = await post(action, request);
  const href = URL.createObjectURL(await response.blob());
  Object.assign(document.createElement("a"), { href, download: name ?? decodeURIComponent(response.headers.get("x-file-name")) }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
