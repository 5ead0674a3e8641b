// Building elements. Text is only ever added as text, so nothing a user names can become markup.

export const $ = (selector, root = document) => root.querySelector(selector);
export const percent = (share) => `${(100 * share).toFixed(1)}%`;
export const whole = (count) => count.toLocaleString("en");

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...children.flat().filter((child) => child != null));
  return element;
}

export const h = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const choice = (name, value, checked, label = value) =>
  h("label", { class: "choice" }, h("input", { type: "checkbox", name, value, checked }), label);

export const options = (values) => values.map((value) => h("option", { value }, value));

/** The service's sentences mark names with backticks. */
export function message(kind, text) {
  const parts = text.split("`").map((part, place) => (place % 2 ? h("code", {}, part) : part));
  return h("p", { class: kind, role: kind === "error" && "alert" }, parts);
}

export const warnings = (list) => list.map((warning) => message("warning", warning.detail));

/** Columns from `firstNumber` on are set as numbers. */
export function table(header, rows, firstNumber = header.length) {
  const cells = (tag, row) =>
    row.map((cell, place) => h(tag, { class: place >= firstNumber && "number" }, cell));
  const body = rows.map((row) => h("tr", {}, cells("td", row)));
  return h("div", { class: "scroll" }, h("table", {}, h("tr", {}, cells("th", header)), body));
}

/** Runs `work` on submit, one at a time, and shows what it returns or why it failed. */
export function onSubmit(form, work) {
  const outcome = $(".outcome", form);
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (form.ariaBusy === "true") return;
    form.ariaBusy = "true";
    outcome.replaceChildren(h("p", { class: "quiet" }, "Working…"));
    try {
      outcome.replaceChildren(...(await work(new FormData(form), outcome)));
    } catch (error) {
      outcome.replaceChildren(message("error", error.message));
    } finally {
      form.ariaBusy = "false";
    }
  });
}

export function offerDownload(link, blob, name) {
  if (link.href.startsWith("blob:")) URL.revokeObjectURL(link.href);
  link.href = URL.createObjectURL(blob);
  link.download = name;
  return link;
}
