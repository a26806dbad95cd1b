// Building the page's elements. A string is always added as text, never parsed as markup.

const embedded = (id) => JSON.parse(document.getElementById(id).textContent);
const settings = embedded("settings");
const narrow = matchMedia("(max-width: 900px)");

function fill(node, classes, attributes, children) {
  node.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

/** `tag` may carry classes, as in "p.note". An attribute that is a function listens for an event. */
function html(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  return fill(document.createElement(name), classes, attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const node = document.createElementNS("http://www.w3.org/2000/svg", name);
  return fill(node, classes, attributes, children);
}

/** A table too wide for its card is laid out as a list, so that no figure is out of sight. */
function fitted(holder) {
  const headings = [...holder.querySelectorAll("th")].map((heading) => heading.textContent);
  for (const cell of holder.querySelectorAll("td")) cell.dataset.label = headings[cell.cellIndex];
  return whenResized(holder, () => {
    holder.classList.remove("stacked");
    holder.classList.toggle("stacked", holder.scrollWidth > holder.clientWidth);
  });
}

/** Calls `draw` once the holder is in the page, and again whenever its width changes. */
function whenResized(holder, draw) {
  let drawnWidth = 0;
  const observer = new ResizeObserver(() =>
    requestAnimationFrame(() => {
      if (!holder.isConnected) return observer.disconnect();
      if (!holder.clientWidth || holder.clientWidth === drawnWidth) return;
      drawnWidth = holder.clientWidth;
      draw();
    }),
  );
  observer.observe(holder);
  return holder;
}

/** The first column is text, and the others are figures. */
function figureTable(headings, rows) {
  const line = (tag, cells) =>
    html("tr", {}, cells.map((cell, place) => html(place ? `${tag}.number` : tag, {}, cell)));
  const body = html("tbody", {}, rows.map((row) => line("td", row)));
  return fitted(html("div.scroll", {}, html("table", {}, html("thead", {}, line("th", headings)), body)));
}

/** To significant digits, but with every digit before the point. */
function figure(value, digits = settings.digits) {
  if (value == null) return "–";
  const size = Math.abs(value);
  if (size >= 1e12 || (size > 0 && size < 1e-4)) return value.toExponential(2);
  const whole = size >= 10 ** (digits - 1);
  const precision = whole ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  return (value + 0).toLocaleString("en-US", precision);
}

const range = (low, high) => (low == null ? "–" : `${figure(low)} to ${figure(high)}`);
const percent = (value) => (value == null ? "–" : `${figure(value, 2)}%`);
const score = (value) => (value == null || value >= 1000 ? figure(value) : value.toFixed(2));

const DASHES = ["none", "6 3", "2 2", "8 3 2 3", "12 3"];

/** A model differs from the others in its dashes as well as its colour. */
const modelStroke = (place) => ({
  stroke: `var(--model-${place % 6})`,
  "stroke-dasharray": DASHES[place % DASHES.length],
  "stroke-width": 2,
});

function swatch(stroke) {
  const line = svg("path", { d: "M0 6H20", ...stroke });
  return svg("svg", { width: 20, height: 12, "aria-hidden": true }, line);
}

const keyed = (stroke, name) => html("span.model", {}, swatch(stroke), name);
const INK = { stroke: "var(--ink)", "stroke-width": 1.4 };
