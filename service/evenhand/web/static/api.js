// Calls to the service. If it asks for a key, so do we; the key lasts as long as the tab.

import { $ } from "./dom.js";

let asking = null;

function askForKey(note) {
  const dialog = $("#key-dialog");
  const form = $("#key-form");
  asking ??= new Promise((resolve, reject) => {
    $("#key-note").textContent = note;
    form.onsubmit = (event) => {
      event.preventDefault();
      sessionStorage.setItem("key", form.elements.key.value.trim());
      form.reset();
      dialog.close("given");
    };
    dialog.onclose = () => {
      asking = null;
      if (dialog.returnValue === "given") resolve();
      else reject(new Error("This needs an API key. Try again to give one."));
    };
    dialog.returnValue = "";
    dialog.showModal();
  });
  return asking;
}

export async function call(path, { headers = {}, ...request } = {}) {
  for (;;) {
    const key = sessionStorage.getItem("key");
    // A header holds bytes, and a key may have any letters.
    const bytes = key && String.fromCharCode(...new TextEncoder().encode(key));
    const all = key ? { ...headers, Authorization: `Bearer ${bytes}` } : headers;
    const reply = await fetch(`v1/${path}`, { ...request, headers: all }).catch(() => {
      throw new Error("The service did not answer, or the file has changed since you chose it.");
    });
    if (reply.ok) return reply;
    const problem = await reply.json().catch(() => ({ detail: `The server said ${reply.status}.` }));
    if (!key && reply.status === 401) await askForKey("It is kept in this tab, until you close it.");
    else if (key && [401, 403].includes(reply.status)) await askForKey(`That key was refused. ${problem.detail}`);
    else throw new Error(problem.detail);
  }
}

export const get = async (path, headers) => (await call(path, { headers })).json();

export async function post(path, body) {
  const headers = { "Content-Type": "application/json" };
  return (await call(path, { method: "POST", headers, body: JSON.stringify(body) })).json();
}

export const send = (path, query, file, headers = {}) =>
  call(`${path}?${new URLSearchParams(query)}`, { method: "POST", body: file, headers });

export const upload = async (path, query, file) => (await send(path, query, file)).json();

/** The `name=value` lines of a form's "More options". */
export const moreOptions = (text) =>
  text
    .split(/\n|&(?=\w+=)/)
    .filter((line) => line.trim())
    .map((line) => [line.split("=")[0].trim(), line.split("=").slice(1).join("=").trim()]);

const READING = ["sheet", "column", "header_row", "encoding", "separator", "decimal"];

export const preview = (file, more) =>
  upload("previews", moreOptions(more).filter(([name]) => READING.includes(name)), file);

/** Follows a job to its result. `watch` sees each state of it. */
export async function finish(job, watch) {
  while (job.finished_at === null) {
    watch(job);
    job = await get(`jobs/${job.id}`, { Prefer: "wait=1" });
  }
  if (job.state !== "succeeded") throw new Error(job.error?.detail ?? "The job was cancelled.");
  return job.result;
}

export const cancel = (job) => post(`jobs/${job.id}/cancel`, {});
