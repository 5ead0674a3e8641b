// Sending a file through a map or a policy.

import { send } from "./api.js";
import { columnsOf, looksLikeId, offerColumns } from "./columns.js";
import { $, $$, doneWith, download, fromTemplate, h, quiet } from "./dom.js";
import { counted, whole } from "./format.js";
import { onSubmit, setFiles } from "./forms.js";
import { recordsOf } from "./kinds.js";
import { parseOptions } from "./more-options.js";

const STATUSES = {
  ok: "as usual",
  nearest: "by the nearest known values",
  missing: "not at all, for lack of a value",
  invalid: "not at all, because they could not be read",
};
const NO_KEY = "None: draw afresh each time";

function outcomeView(kind, headers, link) {
  const rows = (side) => counted(Number(headers.get(`Evenhand-Rows-${side}`)), "row");
  const statuses = Object.entries(JSON.parse(headers.get("Evenhand-Statuses"))).filter(([, count]) => count);
  const isUsual = statuses.every(([status]) => status === "ok");
  const parts = statuses.map(([status, count]) => `${whole(count)} ${STATUSES[status]} (${status})`);
  return [
    doneWith(JSON.parse(headers.get("Evenhand-Warnings")), `${rows("In")} came in, and ${rows("Out")} went out: `, link),
    !isUsual && h("p", { class: "warning" }, `The records were ${kind.applying.done} as follows: ${parts.join("; ")}. The column _status marks each.`),
    kind.noun === "policy" && quiet("The column _outcome is the decision: 0 is a fail, and otherwise it is the number of cut-offs passed. The column _outcome_before is the decision by the score alone."),
  ];
}

export function applyForm(kind, item) {
  const form = fromTemplate("apply-form");
  const fields = form.elements;
  const isMap = kind.noun === "map";
  $(".file-label", form).textContent = kind.applying.label;
  $("button", form).textContent = kind.applying.action;
  for (const part of $$("[data-for]", form)) part.hidden = part.dataset.for !== kind.noun;
  let keysOffered = null;

  async function offerKeys() {
    const [file] = fields.file.files;
    // If the file cannot be read, repairing it will say why.
    const found = file && (await columnsOf(file, fields.more.value, { optional: true }).catch(() => null));
    if (file !== fields.file.files[0]) return;
    const isKey = ({ name, distinct }) => distinct * 2 > found.rows_seen && !item.spec.features.includes(name);
    offerColumns(fields.key, found?.columns.filter(isKey) ?? [], NO_KEY, looksLikeId);
  }

  function onFile() {
    const name = fields.file.files[0]?.name ?? "";
    const format = [/\.xlsx$/i, /\.parquet$/i, /\.json$/i].findIndex((suffix) => suffix.test(name));
    fields.accept.selectedIndex = format + 1;
    if (!isMap) return;
    offerColumns(fields.key, [], NO_KEY);
    keysOffered = offerKeys();
  }

  onSubmit(form, async (signal) => {
    await keysOffered;
    const [file] = fields.file.files;
    const ofKind = isMap ? { mode: fields.mode.value, key: fields.key.value } : { explain: fields.explain.checked };
    const query = [["keep_separator", "true"], ...Object.entries({ ...ofKind, stamp: fields.stamp.checked }).filter(([, value]) => value), ...parseOptions(fields.more.value)];
    const path = `${kind.path}/${item.id}/${kind.applying.route}/file`;
    const reply = await send(path, query, [["file", file]], { headers: { Accept: fields.accept.value }, signal });
    const suffix = reply.headers.get("Content-Disposition").match(/\.\w+(?="$)/)[0];
    const name = `${file.name.replace(/\.\w+(\.gz)?$/, "")}-${kind.applying.done}${suffix}`;
    return outcomeView(kind, reply.headers, download(await reply.blob(), name));
  });
  fields.file.addEventListener("input", onFile);
  if (recordsOf.has(item.id)) {
    setFiles(fields.file, recordsOf.get(item.id).file);
    fields.more.value = recordsOf.get(item.id).more;
  }
  onFile();
  return form;
}
