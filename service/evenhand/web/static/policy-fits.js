// Fitting a policy without filling the list with copies and namesakes. Nothing is deleted, since any policy may be in use.

import { everyItem, get, upload } from "./api.js";

const LONGEST_NAME = 200;
/** The fits of this tab, each with its `request`, its `files` and the policy's `id`. */
const fits = [];

const areSameFiles = (some, others) => some.length === others.length && some.every((file, place) => file === others[place]);

/** Null if the policy has been deleted since, or a file has changed, which makes it unreadable. */
async function madeEarlier(request, files, signal) {
  const fit = fits.findLast((earlier) => earlier.request === request && areSameFiles(earlier.files, files));
  if (!fit) return null;
  try {
    await Promise.all(files.map((file) => file.slice(0, 1).arrayBuffer()));
    return await get(`policies/${fit.id}`, { signal });
  } catch {
    return null;
  }
}

async function unusedName({ title, isTyped, promise }, signal) {
  const taken = new Set((await everyItem("policies", { signal })).map(({ name }) => name));
  if (isTyped && !taken.has(title)) return title;
  for (let copy = 1; ; copy++) {
    const ending = copy === 1 ? `, ${promise}` : `, ${promise} (${copy})`;
    const name = title.slice(0, LONGEST_NAME - ending.length) + ending;
    if (!taken.has(name)) return name;
  }
}

/**
 * `naming` has the `title`, whether it `isTyped` by the user, and the `promise` in brief. A typed title
 * is the whole name if no policy has it yet. Resolves to the `policy`, and whether it `isNew`.
 */
export async function fitOnce(query, parts, naming, signal) {
  const request = JSON.stringify([query, naming.title]);
  const files = parts.map(([, file]) => file);
  const earlier = await madeEarlier(request, files, signal);
  if (earlier) return { policy: earlier, isNew: false };
  const name = await unusedName(naming, signal);
  const policy = await upload("policies/upload", [["name", name], ...query], parts, { signal });
  fits.push({ request, files, id: policy.id });
  return { policy, isNew: true };
}
