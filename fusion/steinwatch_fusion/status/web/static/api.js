// Requests to the server. A token is kept in this origin's storage and sent as a header; a session is a cookie.

const KEY = "steinwatch-token";
const READ_TIMEOUT_MS = 10_000;
const ACTION_TIMEOUT_MS = 600_000; // a backup or an export may take minutes; fusion bounds the rest

// A browser may be set to forbid storage; the token then lasts as long as the page.
function withStorage(use) {
  try {
    return use(localStorage);
  } catch {
    return null;
  }
}

let token = withStorage((storage) => storage.getItem(KEY));

export const hasToken = () => Boolean(token);

export function setToken(text) {
  token = text.trim().replace(/[^!-~]/g, "?"); // a header cannot carry other characters
  withStorage((storage) => storage.setItem(KEY, token));
}

// A link that ends in #token=... signs in. A browser never sends that part to a server.
export function takeTokenFromLink() {
  if (!location.hash.startsWith("#token=")) return;
  setToken(location.hash.slice("#token=".length).replace(/%(22|3C|3E|60)/g, decodeURIComponent));
  history.replaceState(null, "", location.pathname);
}

// `status` is 0 if no answer came from Steinwatch itself.
export class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

async function call(path, options, timeoutMs, asFile = false) {
  const headers = { ...options.headers, ...(token && { Authorization: `Bearer ${token}` }) };
  let response, body;
  try {
    response = await fetch(`api/${path}`, { ...options, headers, signal: AbortSignal.timeout(timeoutMs) });
    body = await (asFile && response.ok ? response.blob() : response.json());
  } catch {
    throw new ApiError(0, "Fusion does not answer.");
  }
  if (!response.ok) throw new ApiError(response.status, body.error);
  return body;
}

const withQuery = (path, query) => `${path}?${new URLSearchParams(Object.entries(query).filter(([, value]) => value != null))}`;

export const get = (path, query = {}) => call(withQuery(path, query), {}, READ_TIMEOUT_MS);

// A plain link would go without the token.
export async function download(path, query, name) {
  const href = URL.createObjectURL(await call(withQuery(path, query), {}, ACTION_TIMEOUT_MS, true));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), READ_TIMEOUT_MS);
}

export function post(path, body = {}) {
  const headers = { "Content-Type": "application/json" };
  return call(path, { method: "POST", headers, body: JSON.stringify(body) }, ACTION_TIMEOUT_MS);
}
