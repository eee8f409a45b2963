// Calls to the server. The token is in the page's own path, so relative addresses carry it.

async function post(action, request) {
  let response;
  try {
    response = await fetch(action, { method: "POST", body: JSON.stringify(request) });
  } catch {
    throw new Error("The editor's server does not answer. Is `additive edit` still running?");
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
