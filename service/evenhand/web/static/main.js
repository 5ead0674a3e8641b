// Joins the steps, and shows the page that the address names.

import { moreOptions, upload } from "./api.js";
import { $, h, onSubmit, warnings, whole } from "./dom.js";
import { showMap, showMaps } from "./maps.js";
import { promiseStep } from "./promise-step.js";
import { tableStep } from "./table-step.js";

let population = null;

tableStep((read) => {
  population = read;
  $("#batch-step").hidden = !population;
  $("#batch-form .outcome").replaceChildren();
  promiseStep(population && { population });
});

onSubmit($("#batch-form"), async (data) => {
  const query = [["population_id", population.id], ...moreOptions(data.get("more"))];
  const batch = await upload("batches/upload", query, data.get("file"));
  if (batch.population_id === population?.id) promiseStep({ population, batch });
  return [h("p", { class: "done" }, `Counted ${whole(batch.rows)} records.`), ...warnings(batch.warnings)];
});

function route() {
  const [, section, reference] = location.hash.split("/");
  const page = section !== "maps" ? "new" : reference ? "map" : "maps";
  for (const name of ["new", "maps", "map"]) $(`#page-${name}`).hidden = name !== page;
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.getAttribute("href") === (page === "new" ? "#/" : "#/maps") ? "page" : null;
  }
  if (page === "maps") showMaps();
  if (page === "map") showMap(decodeURIComponent(reference));
  return $(`#page-${page} h1`);
}

addEventListener("hashchange", () => route().focus());
route();
