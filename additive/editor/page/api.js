// Calls to the server. The token is in the page's own path, so relative addresses carry it.

export async function call(action, request = {}) {
  let response;
  try {
    response = await fetch(action, { method: "POST", body: JSON.stringify(request) });
  } catch {
    throw new Error("The editor's server does not answer. Is `additive edit` still running?");
  }
  if (!response.ok) {
    const refusal = await response.json().catch(() => ({ error: response.statusText }));
    throw new Error(refusal.error);
  }
  return response.headers.get("content-type") === "application/json" ? response.json() : response.arrayBuffer();
}
