// Only so many rows are laid out at a time, which keeps thousands quick to sort and filter.
const PAGE = 200;
const collator = new Intl.Collator(undefined, { numeric: true });

function add(parent, tag, text = "", attributes = {}) {
  const drawn = tag === "svg" || parent instanceof SVGElement;
  const child = drawn ? document.createElementNS(SVG, tag) : document.createElement(tag);
  child.textContent = text;
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  return parent.appendChild(child);
}

// The name of SVG's namespace, as the browser has it.
const SVG = new Range().createContextualFragment("<svg></svg>").firstChild.namespaceURI;

function drawChart(parent, { past, mean, low, high, dates }) {
  const label = "Sales, and the forecast with its 80% range";
  const svg = add(parent, "svg", "", { viewBox: "0 0 520 200", role: "img", "aria-label": label });
  // A freak sale is cut off, so that the rest can be read.
  const sorted = past.filter(units => units !== null).sort((a, b) => b - a);
  const usual = Math.max(...high, ...mean, sorted[1] ?? 0, 1);
  const top = Math.ceil(Math.min(Math.max(usual, sorted[0] ?? 0), 3 * usual));
  const step = 460 / (past.length + mean.length), now = past.length;
  const x = period => 50 + step * period, y = units => 175 - 150 * Math.min(units / top, 1);
  const points = values => values.map((units, t) => `${x(now + t + 0.5)},${y(units)}`);
  for (const units of [0, top]) {
    add(svg, "line", "", { x1: 50, x2: 510, y1: y(units), y2: y(units), stroke: "#ccd" });
    add(svg, "text", units.toLocaleString("en"), { x: 45, y: y(units) + 4, "text-anchor": "end" });
  }
  past.forEach((units, t) => {
    if (!units) return;
    const box = { x: x(t + 0.1), width: 0.8 * step, y: y(units), height: y(0) - y(units) };
    add(add(svg, "rect", "", { ...box, fill: "#7a8793" }), "title", units);
  });
  const band = [...points(high), ...points(low).reverse()].join(" ");
  add(svg, "polygon", "", { points: band, fill: "#0072b2", opacity: 0.2 });
  add(svg, "polyline", "", { points: points(mean).join(" "), fill: "none", stroke: "#0072b2", "stroke-width": 2 });
  add(svg, "line", "", { x1: x(now), x2: x(now), y1: 20, y2: 180, stroke: "#0072b2" });
  add(svg, "text", label, { x: 50, y: 12 });
  if (x(now) > 170) add(svg, "text", dates[0], { x: 50, y: 193 });
  add(svg, "text", dates[1], { x: x(now), y: 193, "text-anchor": "middle" });
  if (x(now) < 400) add(svg, "text", dates[2], { x: 510, y: 193, "text-anchor": "end" });
}

const PARTS = [["stays", "#7a8793"], ["leaves today", "#d55e00"], ["on its way", "#56b4e9"], ["sent or bought for it today", "#0072b2"]];

function drawBars(parent, bars) {
  const box = { viewBox: `0 0 520 ${26 + 18 * bars.length}`, role: "img", "aria-label": "Where the stock is, and where it goes" };
  const svg = add(parent, "svg", "", box);
  const sum = parts => parts.reduce((a, b) => a + b, 0), shown = units => units.toLocaleString("en");
  // A full warehouse has a scale of its own, so that the shops can be read.
  const totals = bars.map(([, ...parts]) => sum(parts)), shops = Math.max(...totals.slice(1), 1);
  const apart = totals[0] > 4 * shops;
  let key = 4;
  for (const [words, fill] of PARTS) {
    add(svg, "rect", "", { x: key, y: 3, width: 10, height: 10, fill });
    add(svg, "text", words, { x: key + 14, y: 12 });
    key += 30 + 6 * words.length;
  }
  bars.forEach(([name, ...parts], row) => {
    const y = 24 + 18 * row, top = apart ? (row ? shops : totals[0]) : Math.max(totals[0], shops);
    const label = add(svg, "text", name.length > 16 ? `${name.slice(0, 15)}…` : name, { x: 104, y: y + 11, "text-anchor": "end" });
    add(label, "title", name);
    let x = 110;
    parts.forEach((units, k) => {
      const width = 210 * units / top;
      if (units) add(add(svg, "rect", "", { x, y, width, height: 14, fill: PARTS[k][1] }), "title", `${shown(units)} ${PARTS[k][0]}`);
      x += width;
    });
    const [stays, leaves, , gets] = parts;
    const words = [shown(stays + leaves), leaves && `− ${shown(leaves)}`, gets && `+ ${shown(gets)}`, apart && !row && "(not to scale)"];
    add(svg, "text", words.filter(Boolean).join(" "), { x: x + 5, y: y + 11 });
  });
}

function detailsOf(row) {
  const { sum, says, chart, bars } = JSON.parse(row.dataset.details);
  const opened = document.createElement("tr");
  opened.className = "opened";
  const box = add(add(opened, "td", "", { colspan: row.cells.length }), "div");
  const table = add(box, "table");
  for (const cells of sum) {
    const line = add(table, "tr", "", cells[0].startsWith("= ") ? { class: "sum" } : {});
    for (const cell of cells) add(line, "td", cell);
  }
  drawChart(box, chart);
  if (bars.length) drawBars(box, bars);
  add(box, "p", says);
  return opened;
}

for (const section of document.querySelectorAll("section.sortable")) {
  const body = section.querySelector("tbody"), filter = section.querySelector("input");
  const more = section.querySelector(":scope > button");
  const rows = [...body.rows].map(row => {
    const cells = [...row.cells].map(cell => cell.textContent);
    return { row, cells, text: cells.join(" ").toLowerCase(), opened: null };
  });
  let most = PAGE;

  function show() {
    const words = filter.value.toLowerCase().split(/\s+/);
    const found = rows.filter(({ text }) => words.every(word => text.includes(word)));
    const shown = found.slice(0, most);
    for (const { row } of shown) row.hidden = false;
    body.replaceChildren(...shown.flatMap(({ row, opened }) => (opened ? [row, opened] : [row])));
    if (!more) return;
    more.hidden = found.length <= most;
    more.textContent = `Show more (${shown.length.toLocaleString("en")} of ${found.length.toLocaleString("en")})`;
  }

  filter.hidden = false;
  filter.addEventListener("input", () => { most = PAGE; show(); });
  more?.addEventListener("click", () => { most *= 3; show(); });
  body.addEventListener("click", ({ target }) => {
    const entry = target.matches("button") && rows.find(({ row }) => row.contains(target));
    if (!entry) return;
    entry.opened?.remove();
    entry.opened = entry.opened ? null : detailsOf(entry.row);
    if (entry.opened) entry.row.after(entry.opened);
    target.ariaExpanded = Boolean(entry.opened);
  });
  const headings = [...section.querySelectorAll("thead th")];
  headings.forEach((heading, column) => heading.addEventListener("click", () => {
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    for (const other of headings) other.ariaSort = null;
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    const numeric = column > 0 && !heading.matches(".text");
    const value = ({ cells }) => parseFloat(cells[column].replaceAll(",", "")) || 0;
    rows.sort((a, b) => sign * (numeric ? value(a) - value(b) : collator.compare(a.cells[column], b.cells[column])));
    show();
  }));
  if (more) show();
}
