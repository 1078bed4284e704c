// For each menu, the choices that a row answers to.
const MENUS = {
  verdict: (row) => [row.verdict],
  rating: (row) => (row.mask_digest ? [row.rating ?? "unrated", row.lapsed && "lapsed"] : []),
  flag: (row) => [...(row.flags ?? "").split(","), row.notes.includes("outlier in ") && "outlier"],
  ...Object.fromEntries(data.groupings.map((grouping) => [grouping, (row) => [row[grouping]]])),
};
const onFilter = [];
// It changes with the filters alone, so a scan stays within reach after it has been rated.
let filtered = rows;

function applyFilters() {
  const words = byId("filter").value.toLowerCase().split(/\s+/).filter(Boolean);
  const menus = [...byId("filters").querySelectorAll("select")].filter((menu) => menu.value);
  const text = (row) => [row.scan, row.verdict, row.notes].join(" ").toLowerCase();
  filtered = rows.filter((row) => menus.every((menu) => MENUS[menu.name](row).includes(menu.value))
    && words.every((word) => text(row).includes(word)));
  for (const redraw of onFilter) redraw();
}

for (const [name, choicesOf] of Object.entries(MENUS)) {
  const found = new Set(rows.flatMap(choicesOf).filter(Boolean));
  const choices = name === "rating" ? [...new Set(["unrated", ...RATINGS, ...found])] : [...found].sort(naturally);
  if (choices.length < (name === "flag" ? 1 : 2)) continue;
  const menu = add(byId("filters"), "select", { name, ariaLabel: titled(name) });
  add(menu, "option", { value: "", textContent: `${titled(name)}: all` });
  for (const value of choices) add(menu, "option", { value, textContent: value });
  // The next key should rate a scan, and not pick from the menu.
  menu.onchange = () => { menu.blur(); applyFilters(); };
}
byId("filter").oninput = applyFilters;
byId("filter").onkeydown = (event) => { if (["Enter", "Escape"].includes(event.key)) event.target.blur(); };
