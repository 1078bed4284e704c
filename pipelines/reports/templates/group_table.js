const PAGE = 25;
const columns = data.inTable.filter((column) => column === "rating" || has(column));
let page = 0, order = { column: "rank", sign: 1 };

function compare(a, b) {
  const column = order.column === "verdict" ? "rank" : order.column;
  const [x, y] = [a[column], b[column]];
  if (x === null || y === null) return (x === null) - (y === null);
  return order.sign * (x < y ? -1 : x > y ? 1 : 0);
}

function addCell(line, row, column) {
  const value = row[column], cell = add(line, "td");
  if (column === "scan" && hasReport(row)) add(cell, "a", { textContent: value, href: address(row) });
  else if (column === "verdict") add(cell, "span", { textContent: value, className: "tag " + value });
  else if (typeof value === "number") Object.assign(cell, { textContent: value.toFixed(column === "brain_to_icv" ? 3 : 0), className: "number" });
  else cell.textContent = value ?? (column === "rating" ? "" : "n/a");
}

function drawTable() {
  const shown = [...filtered].sort(compare);
  page = Math.max(0, Math.min(page, Math.ceil(shown.length / PAGE) - 1));
  const body = byId("scans").tBodies[0], part = shown.slice(page * PAGE, (page + 1) * PAGE);
  body.replaceChildren();
  for (const row of part) {
    const line = add(body, "tr");
    for (const column of columns) addCell(line, row, column);
  }
  byId("range").textContent = `${page * PAGE + (part.length > 0)} to ${page * PAGE + part.length} of ${shown.length}`;
}

const headings = byId("scans").tHead.rows[0];
for (const column of columns) {
  const heading = add(headings, "th", { className: column in measures || column === "age" ? "number" : "" });
  const title = measures[column] ?? titled(column);
  add(heading, "button", { textContent: title }).onclick = () => {
    order = { column, sign: order.column === column ? -order.sign : 1 };
    for (const other of headings.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", order.sign > 0 ? "ascending" : "descending");
    page = 0;
    drawTable();
  };
}
onFilter.push(() => { page = 0; drawTable(); });
byId("previous").onclick = () => { page -= 1; drawTable(); };
byId("next").onclick = () => { page += 1; drawTable(); };
drawTable();
