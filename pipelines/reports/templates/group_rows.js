const byId = (id) => document.getElementById(id);
const rows = data.rows.map((cells, rank) => {
  const row = { rank };
  data.columns.forEach((column, n) => { row[column] = cells[n]; });
  return row;
});
const has = (column) => rows.some((row) => row[column] !== null);
const hasReport = (row) => !row.lacks_report && !["waiting", "skipped"].includes(row.verdict);
const address = (row) => "./" + encodeURIComponent(row.scan) + ".html";
const titled = (name) => name[0].toUpperCase() + name.slice(1).replace("_", " ");
const naturally = new Intl.Collator("en", { numeric: true }).compare;

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function grouped(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (key !== null) (groups.get(key) ?? groups.set(key, []).get(key)).push(item);
  }
  return groups;
}
