"use strict";
// Only one page of rows is in the document at a time, which keeps 10,000 products quick.
// Whatever came from the user's file is set as text, and never as markup.
const PAGE_ROWS = 200;
const byId = (id) => document.getElementById(id);
const { columns, labels, rows, ranks, chart } = JSON.parse(byId("data").textContent);
const products = chart.sales.length;
const dateColumn = columns.indexOf("date");
const statusColumn = columns.indexOf("status");
const isNumber = columns.map((_, column) => rows.some((row) => typeof row[column] === "number"));
const collator = new Intl.Collator(undefined, { numeric: true });
const plain = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
const searchable = rows.map((row) => plain(row.filter((cell) => typeof cell === "string").join(" ")));
const view = { sortedBy: null, direction: 1, page: 0, shown: [] };

function element(name, parent, text, attributes = {}) {
  const inDrawing = name === "svg" || parent instanceof SVGElement;
  const made = inDrawing
    ? document.createElementNS("http://www.w3.org/2000/svg", name)
    : document.createElement(name);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  made.textContent = text ?? "";
  return parent.appendChild(made);
}

function format(value, column) {
  if (typeof value !== "number") return value;
  if (column === "discount") return value ? `${Math.round(100 * value)}%` : "";
  const isPrice = column === "price" || column === "current_price";
  return value.toLocaleString("en", { minimumFractionDigits: isPrice ? 2 : 0, maximumFractionDigits: 4 });
}

function compare(a, b) {
  const column = view.sortedBy;
  if (column === null) return ranks[a] - ranks[b];
  if (column === statusColumn) return view.direction * (ranks[a] - ranks[b]);
  const [x, y] = [rows[a][column], rows[b][column]];
  if (x === null || y === null) return (x === null) - (y === null);
  return view.direction * (isNumber[column] ? x - y : collator.compare(x, y));
}

function select() {
  const words = plain(byId("search").value).split(/\s+/);
  const first = Math.max(byId("date").selectedIndex, 0) * products;
  view.shown = Array.from({ length: products }, (_, product) => first + product)
    .filter((index) => words.every((word) => searchable[index].includes(word)))
    .sort(compare);
  showPage(0);
}

function showPage(page) {
  const start = page * PAGE_ROWS;
  const indices = view.shown.slice(start, start + PAGE_ROWS);
  const total = view.shown.length.toLocaleString("en");
  view.page = page;
  byId("body").replaceChildren();
  indices.forEach(addRow);
  byId("count").textContent = indices.length ? `${start + 1} to ${start + indices.length} of ${total}` : "No match";
  byId("previous").disabled = page === 0;
  byId("next").disabled = start + PAGE_ROWS >= view.shown.length;
}

function addRow(index) {
  const status = statusColumn < 0 ? "" : rows[index][statusColumn];
  const line = element("tr", byId("body"), "", { class: `row ${status}`, tabindex: 0, "aria-expanded": false });
  rows[index].forEach((value, column) => {
    const kind = column < labels ? "label" : `${columns[column]} ${isNumber[column] ? "number" : ""}`;
    element("td", line, format(value, column < labels ? "" : columns[column]), { class: kind });
  });
  line.addEventListener("click", () => toggleChart(line, index % products));
  line.addEventListener("keydown", (event) => event.key === "Enter" && line.click());
}

function toggleChart(line, product) {
  const wasOpen = line.getAttribute("aria-expanded") === "true";
  line.setAttribute("aria-expanded", !wasOpen);
  if (wasOpen) return line.nextSibling.remove();
  const detail = document.createElement("tr");
  line.after(detail);
  const cell = element("td", detail, "", { colspan: columns.length });
  drawChart(cell, product);
  const soldOut = chart.soldOut ? ", and orange ones sold out" : "";
  const legend = `Grey bars are sales${soldOut}. The blue line is the forecast, and demand should fall in its band eight times in ten.`;
  element("p", cell, legend, { class: "quiet" });
}

function drawChart(parent, product) {
  const [width, height, left, bottom] = [880, 230, 64, 24];
  const [sales, mean, low, high] = [chart.sales, chart.mean, chart.low, chart.high].map((all) => all[product]);
  const largest = Math.max(...sales, ...high, ...mean) || 1;
  const decade = 10 ** Math.floor(Math.log10(largest / 4));
  const tick = decade * [1, 2, 5, 10].find((multiple) => multiple * decade >= largest / 4);
  const top = Math.ceil(largest / tick) * tick;
  const step = (width - left) / chart.dates.length;
  const x = (period) => left + period * step;
  const y = (units) => 8 + (height - bottom - 8) * (1 - units / top);
  const svg = element("svg", parent, "", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "Sales and forecast" });
  const bar = (period, from, to, kind, inset, hint) => {
    const box = { x: x(period + inset), width: step * (1 - 2 * inset), y: y(to), height: y(from) - y(to) };
    element("title", element("rect", svg, "", { ...box, class: kind }), `${chart.dates[period]}: ${hint}`);
  };
  for (let units = 0; units <= top * 1.001; units += tick) {
    element("line", svg, "", { x1: left, x2: width, y1: y(units), y2: y(units), class: "grid" });
    element("text", svg, format(units), { x: left - 6, y: y(units) + 4, "text-anchor": "end" });
  }
  const every = 7 * Math.ceil(chart.dates.length / 70);
  for (let period = chart.start % every; x(period) < width - 70; period += every) {
    element("text", svg, chart.dates[period], { x: x(period), y: height - 6 });
  }
  sales.forEach((units, period) => {
    const soldOut = chart.soldOut?.[product].includes(period);
    if (units !== null) bar(period, 0, units, soldOut ? "sold-out" : "sales", 0.15, `sold ${format(units)}`);
  });
  mean.forEach((units, ahead) => {
    const period = chart.start + ahead;
    bar(period, low[ahead], high[ahead], "band", 0, `${format(units)}, likely ${format(low[ahead])} to ${format(high[ahead])}`);
    element("line", svg, "", { x1: x(period), x2: x(period + 1), y1: y(units), y2: y(units), class: "mean" });
  });
}

columns.forEach((name, column) => {
  const header = element("th", byId("head"), "", { scope: "col", class: isNumber[column] ? "number" : "" });
  element("button", header, column < labels ? name : name.replaceAll("_", " ")).addEventListener("click", () => {
    view.direction = view.sortedBy === column ? -view.direction : 1;
    view.sortedBy = column;
    for (const other of byId("head").children) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", view.direction > 0 ? "ascending" : "descending");
    select();
  });
});
if (rows.length > products) {
  for (let index = 0; index < rows.length; index += products) element("option", byId("date"), rows[index][dateColumn]);
  byId("date").hidden = false;
}
byId("date").addEventListener("change", select);
byId("search").addEventListener("input", select);
byId("previous").addEventListener("click", () => showPage(view.page - 1));
byId("next").addEventListener("click", () => showPage(view.page + 1));
select();
