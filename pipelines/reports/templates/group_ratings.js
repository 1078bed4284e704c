// A row's `applied` rating is the output folder's. Its `own` was given in this browser, and is kept
// under the cohort, the scan and the mask, as { rating, base: the applied one at that time, saved }.
const RATINGS = ["accept", "reject", "unsure"];
const ratable = rows.filter((row) => row.mask_digest);
const storageKey = (row) => `calvaria:1:${data.cohort}:${row.scan}:${row.mask_digest}`;
const isUnsaved = (row) => Boolean(row.own) && !row.own.saved;

function withStorage(action) {
  try {
    return action(localStorage);
  } catch {
    byId("no-storage").hidden = false;
    return null;
  }
}

function keep(row, own) {
  Object.assign(row, { own, rating: own ? own.rating : row.applied });
  withStorage((storage) => (own ? storage.setItem(storageKey(row), JSON.stringify(own)) : storage.removeItem(storageKey(row))));
}

function recall(row) {
  const own = withStorage((storage) => JSON.parse(storage.getItem(storageKey(row))));
  Object.assign(row, { own, rating: own ? own.rating : row.applied });
}

function rate(row, rating) {
  // Going back to the applied rating must still undo one that was saved meanwhile.
  if (rating !== row.rating) keep(row, { rating, base: row.applied, saved: false });
}

function ratingsTable() {
  const quoted = (text) => (/["\t\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
  const rated = ratable.filter((row) => row.rating || row.own).sort((a, b) => naturally(a.scan, b.scan));
  const lines = rated.map((row) => `${quoted(row.scan)}\t${row.mask_digest}\t${row.rating ?? "none"}\n`);
  return "scan\tmask_digest\trating\n" + lines.join("");
}

function saveRatings() {
  const file = new Blob([ratingsTable()], { type: "text/tab-separated-values" });
  Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: "ratings.tsv" }).click();
  for (const row of ratable.filter(isUnsaved)) keep(row, { ...row.own, saved: true });
}

for (const row of rows) row.applied = row.rating;
for (const row of ratable) {
  recall(row);
  // Once saved, a rating gives way to whatever has been applied since, be it a colleague's.
  if (row.own?.saved && row.own.base !== row.applied) keep(row, null);
}
addEventListener("beforeunload", (event) => {
  if (!byId("no-storage").hidden && ratable.some(isUnsaved)) event.preventDefault();
});
