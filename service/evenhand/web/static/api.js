// Calls to the service. If it asks for a key, so do we; the key lasts as long as the tab.

import { $ } from "./dom.js";

let asking = null;

/** Resolves to whether a key was given. */
function askForKey(note) {
  const dialog = $("#key-dialog");
  const form = $("#key-form");
  asking ??= new Promise((resolve) => {
    $("#key-note").textContent = note;
    $("#key-cancel").onclick = () => dialog.close();
    form.onsubmit = (event) => {
      event.preventDefault();
      sessionStorage.setItem("key", form.elements.key.value.trim());
      dialog.close("given");
    };
    dialog.onclose = () => {
      asking = null;
      form.reset();
      resolve(dialog.returnValue === "given");
    };
    dialog.returnValue = "";
    dialog.showModal();
  });
  return asking;
}

/** With `optional`, a key that may not make this call is no reason to ask for another. */
export async function call(path, { headers = {}, optional = false, ...request } = {}) {
  for (;;) {
    const key = sessionStorage.getItem("key");
    // A header holds bytes, and a key may have any letters.
    const bytes = key && String.fromCharCode(...new TextEncoder().encode(key));
    const all = key ? { ...headers, Authorization: `Bearer ${bytes}` } : headers;
    const reply = await fetch(`v1/${path}`, { ...request, headers: all }).catch(() => {
      throw new Error(`The service did not answer${request.body ? ", or a file has changed since you chose it" : ""}.`);
    });
    if (reply.ok) return reply;
    const problem = await reply.json().catch(() => ({ detail: `The server answered with status ${reply.status}.` }));
    if (key !== sessionStorage.getItem("key")) continue;
    const needsKey = reply.status === 401 || (key && reply.status === 403 && !optional);
    const note = key ? `That key was refused. ${problem.detail}` : "It is kept in this tab, until you close it.";
    if (!needsKey || !(await askForKey(note))) {
      throw Object.assign(new Error(problem.detail), { suggestions: problem.suggestions ?? [] });
    }
  }
}

export const get = async (path, request) => (await call(path, request)).json();

export const post = (path, body, { headers, ...request } = {}) =>
  get(path, {
    method: "POST",
    body: JSON.stringify(body),
    headers: { "Content-Type": "application/json", ...headers },
    ...request,
  });

export const remove = (path, headers) => call(path, { method: "DELETE", headers });

/** `parts` are pairs of a field and a file. In a form, the files keep their names. */
export function send(path, query, parts, request = {}) {
  const body = new FormData();
  for (const [field, file] of parts) body.append(field, file);
  return call(`${path}?${new URLSearchParams(query)}`, { method: "POST", body, ...request });
}

export const upload = async (...given) => (await send(...given)).json();

export async function everyItem(path, request) {
  const items = [];
  for (let cursor = ""; cursor !== null; ) {
    const page = await get(`${path}?${new URLSearchParams({ cursor })}`, request);
    items.push(...page.items);
    cursor = page.next_cursor;
  }
  return items;
}

export const cancel = (job) => post(`jobs/${job.id}/cancel`, {});

/** Follows a job to its result. `watch` sees each state of it, and `signal` cancels it. */
export async function finish(job, signal, watch = () => {}) {
  while (job.finished_at === null) {
    watch(job);
    job = await (signal.aborted ? cancel(job) : get(`jobs/${job.id}`, { headers: { Prefer: "wait=1" } }));
  }
  if (job.state !== "succeeded") throw new Error(job.error?.detail ?? "The job was cancelled.");
  return job.result;
}
