const PAGE = 25, COLOURS = ["#1f6fc4", "#d9731a", "#2f9457", "#777777"];
const byId = (id) => document.getElementById(id);
const rows = data.rows.map((cells, rank) => ({
  rank, ...Object.fromEntries(data.columns.map((column, n) => [column, cells[n]])),
}));
const has = (column) => rows.some((row) => row[column] !== null);
const columns = data.columns.filter(has);
const address = (row) => "./" + encodeURIComponent(row.scan) + ".html";
let page = 0, order = { column: "rank", sign: 1 };

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function compare(a, b) {
  const column = order.column === "verdict" ? "rank" : order.column;
  const [x, y] = [a[column], b[column]];
  if (x === null || y === null) return (x === null) - (y === null);
  return order.sign * (x < y ? -1 : x > y ? 1 : 0);
}

function addCell(line, row, column) {
  const value = row[column], cell = add(line, "td");
  if (column === "scan" && !["waiting", "skipped"].includes(row.verdict)) add(cell, "a", { textContent: value, href: address(row) });
  else if (column === "verdict") add(cell, "span", { textContent: value, className: "tag " + value });
  else if (typeof value === "number") Object.assign(cell, { textContent: value.toFixed(column === "brain_to_icv" ? 3 : 0), className: "number" });
  else cell.textContent = value ?? "n/a";
}

function drawTable() {
  const words = byId("filter").value.toLowerCase().split(/\s+/);
  const text = (row) => [row.scan, row.verdict, row.notes].join(" ").toLowerCase();
  const shown = rows.filter((row) => words.every((word) => text(row).includes(word))).sort(compare);
  page = Math.max(0, Math.min(page, Math.ceil(shown.length / PAGE) - 1));
  const body = byId("scans").tBodies[0], part = shown.slice(page * PAGE, (page + 1) * PAGE);
  body.replaceChildren();
  for (const row of part) {
    const line = add(body, "tr");
    for (const column of columns) addCell(line, row, column);
  }
  byId("range").textContent = `${page * PAGE + (part.length > 0)} to ${page * PAGE + part.length} of ${shown.length}`;
}

function scale(values, from, to) {
  let low = values.reduce((a, b) => Math.min(a, b)), high = values.reduce((a, b) => Math.max(a, b));
  const margin = (high - low) * 0.06 || Math.abs(high) * 0.05 || 1;
  [low, high] = [low - margin, high + margin];
  const power = 10 ** Math.floor(Math.log10((high - low) / 6));
  const step = [1, 2, 5, 10].map((n) => n * power).find((size) => (high - low) / size <= 6);
  const ticks = [];
  for (let tick = Math.ceil(low / step) * step; tick <= high; tick += step) ticks.push(+tick.toPrecision(8));
  return { ticks, at: (value) => from + (to - from) * (value - low) / (high - low) };
}

function drawPlot(measure, sexes) {
  const byAge = rows.some((row) => row.age !== null && row[measure] !== null);
  const points = rows.filter((row) => row[measure] !== null && (!byAge || row.age !== null));
  if (!byAge) points.sort((a, b) => a[measure] - b[measure]);
  const xs = points.map((row, n) => (byAge ? row.age : n + 1)), ys = points.map((row) => row[measure]);
  const canvas = add(byId("plots"), "canvas", { width: 720, height: 500 }), pen = canvas.getContext("2d");
  const x = scale(xs, 45, 350), y = scale(ys, 215, 25);
  canvas.setAttribute("aria-label", measures[measure]);
  pen.scale(2, 2);
  pen.font = "12px sans-serif";
  for (const tick of y.ticks) {
    Object.assign(pen, { fillStyle: "#e3e7eb" }).fillRect(45, y.at(tick), 305, 1);
    Object.assign(pen, { fillStyle: "#1c2530", textAlign: "right" }).fillText(tick, 40, y.at(tick) + 4);
  }
  pen.textAlign = "center";
  for (const tick of x.ticks.filter((tick) => byAge || Number.isInteger(tick))) pen.fillText(tick, x.at(tick), 230);
  pen.fillText(byAge ? "Age" : "Scans in order of size", 197, 246);
  pen.fillText(measures[measure], 197, 14);
  const many = points.length > 500;
  pen.globalAlpha = many ? 0.3 : 0.85;
  points.forEach((row, n) => {
    pen.fillStyle = COLOURS.at(sexes.indexOf(row.sex));
    pen.beginPath();
    pen.arc(x.at(xs[n]), y.at(ys[n]), many ? 1.4 : 3, 0, 2 * Math.PI);
    pen.fill();
  });
  const nearest = (event) => {
    const gaps = points.map((_, n) => Math.hypot(x.at(xs[n]) - event.offsetX, y.at(ys[n]) - event.offsetY));
    const best = gaps.reduce((least, gap, n) => (gap < gaps[least] ? n : least), 0);
    return gaps[best] < 8 ? points[best] : null;
  };
  canvas.onmousemove = (event) => { canvas.title = nearest(event)?.scan ?? ""; };
  canvas.onclick = (event) => { if (nearest(event)) location.href = address(nearest(event)); };
}

const headings = byId("scans").tHead.rows[0];
for (const column of columns) {
  const heading = add(headings, "th", { className: column in measures || column === "age" ? "number" : "" });
  const title = measures[column] ?? column[0].toUpperCase() + column.slice(1);
  add(heading, "button", { textContent: title }).onclick = () => {
    order = { column, sign: order.column === column ? -order.sign : 1 };
    for (const other of headings.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", order.sign > 0 ? "ascending" : "descending");
    page = 0;
    drawTable();
  };
}
byId("filter").oninput = () => { page = 0; drawTable(); };
byId("previous").onclick = () => { page -= 1; drawTable(); };
byId("next").onclick = () => { page += 1; drawTable(); };
drawTable();

const sexes = [...new Set(rows.map((row) => row.sex).filter(Boolean))].sort().slice(0, COLOURS.length - 1);
sexes.forEach((sex, n) => { add(byId("legend"), "b", { textContent: `● ${sex} ` }).style.color = COLOURS[n]; });
for (const measure of data.columns.filter((column) => column in measures && has(column))) drawPlot(measure, sexes);
