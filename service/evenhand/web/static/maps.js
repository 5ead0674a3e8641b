// The list of maps, and one map's page: repair a file, read the report.

import { call, get, moreOptions, preview, send } from "./api.js";
import { $, h, message, offerDownload, onSubmit, options, table, warnings, whole } from "./dom.js";

const form = $("#repair-form");
const frame = $("#page-map iframe");
let current = null;

function row({ id, name, created_at: made, spec, report }) {
  const { kind, value } = spec.parity;
  return [
    [h("a", { href: `#/maps/${id}` }, name ?? spec.features.join(", ")), h("br"), h("small", {}, id)],
    `${kind} ${Array.isArray(value) ? "per cell" : (value ?? "")}`,
    `${report.before.tv.toFixed(3)} → ${report.after.tv.toFixed(3)}`,
    made.slice(0, 10),
  ];
}

export async function showMaps(earlier = [], cursor = "") {
  const place = $("#map-list");
  try {
    const page = await get(`maps?cursor=${cursor}`);
    const maps = [...earlier, ...page.items];
    const none = h("p", { class: "note" }, "There are no maps yet. ", h("a", { href: "#/" }, "Make one."));
    place.replaceChildren(maps.length ? table(["Map", "Promise", "Gap", "Made"], maps.map(row), 2) : none);
    if (page.next_cursor) {
      place.append(h("button", { class: "plain", click: () => showMaps(maps, page.next_cursor) }, "Show older maps"));
    }
  } catch (error) {
    place.replaceChildren(message("error", error.message));
  }
}

export async function showMap(reference) {
  const [title, status] = [$("#page-map h1"), $("#map-status")];
  $("#map-body").hidden = true;
  title.textContent = "Map";
  status.replaceChildren();
  try {
    const map = await get(`maps/${encodeURIComponent(reference)}`);
    const report = await (await call(`maps/${map.id}/report`)).text();
    current = map;
    title.textContent = map.name ?? `Map of ${map.spec.features.join(", ")}`;
    status.append(h("p", { class: "quiet" }, "Its id is ", h("code", {}, map.id)));
    offerDownload($("#report-link"), new Blob([report], { type: "text/html" }), `${map.id}.html`);
    $(".outcome", form).replaceChildren();
    $("#map-body").hidden = false;
    frame.srcdoc = report;
    offerKeys();
  } catch (error) {
    status.replaceChildren(message("error", error.message));
  }
}

async function offerKeys() {
  const [file] = form.elements.file.files;
  const none = h("option", { value: "" }, "None: draw afresh each time");
  form.elements.key.replaceChildren(none);
  // If the file cannot be read, repairing it will say why.
  const found = file && (await preview(file, form.elements.more.value).catch(() => null));
  if (!found) return;
  const unique = found.columns.filter(({ name, distinct }) => name && distinct * 2 > found.rows_seen);
  const names = unique.map((column) => column.name).filter((name) => !current.spec.features.includes(name));
  form.elements.key.replaceChildren(none, ...options(names));
  form.elements.key.value = names.find((name) => /(^|[ _-])id$/i.test(name.trim())) ?? "";
}

frame.addEventListener("load", () => {
  const { body } = frame.contentDocument;
  new ResizeObserver(() => (frame.height = body.offsetHeight + 2)).observe(body);
});
form.elements.file.addEventListener("change", offerKeys);
$("#find-form").addEventListener("submit", (event) => {
  event.preventDefault();
  location.hash = `#/maps/${encodeURIComponent(event.target.elements.reference.value.trim())}`;
});
onSubmit(form, async (data) => {
  const query = [["mode", data.get("mode")], ["keep_separator", "true"], ...moreOptions(data.get("more"))];
  if (data.get("key")) query.push(["key", data.get("key")]);
  const file = data.get("file");
  const reply = await send(`maps/${current.id}/project/file`, query, file, { Accept: data.get("accept") });
  const suffix = reply.headers.get("Content-Disposition").match(/\.\w+(?="$)/)[0];
  const name = `${file.name.replace(/(\.\w+)+$/, "")}-repaired${suffix}`;
  const link = offerDownload(h("a", {}, name), await reply.blob(), name);
  link.click();
  const { ok = 0, nearest = 0 } = JSON.parse(reply.headers.get("Evenhand-Statuses"));
  return [
    h("p", { class: "done" }, `Repaired ${whole(ok + nearest)} records: `, link),
    ...warnings(JSON.parse(reply.headers.get("Evenhand-Warnings"))),
  ];
});
