// One kind of chart serves the whole page: lines, bands and spikes over evenly spaced steps.

const MARGIN = { top: 8, right: 12, bottom: 22 };
const LETTER_WIDTH = 6.4;

/** The smallest of 1, 2, 5, 10, 20... that is no less than `least`. */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * ([1, 2, 5].find((factor) => power * factor >= least) ?? 10);
}

/** Round values that enclose the data, each with its label. */
function valueTicks(values, count) {
  let low = values.reduce((a, b) => Math.min(a, b));
  let high = values.reduce((a, b) => Math.max(a, b));
  if (high - low <= 1e-12 * Math.abs(high)) {
    const room = Math.abs(high) / 10 || 1;
    [low, high] = [low - room, high + room];
  }
  const step = roundStep(high / count - low / count);
  const first = Math.floor(low / step);
  const size = Math.max(Math.abs(low), Math.abs(high));
  const digits = Math.min(Math.max(Math.ceil(Math.log10(size / step)) + 1, 2), 15);
  const notation = size >= 1e15 || size < 1e-4 ? "scientific" : size >= 1e5 ? "compact" : "standard";
  const format = new Intl.NumberFormat("en-US", { notation, maximumSignificantDigits: digits });
  const ticks = Array.from({ length: Math.ceil(high / step) - first + 1 }, (_, k) => (first + k) * step);
  return ticks.filter(Number.isFinite).map((value) => [value, format.format(value + 0)]);
}

/** Places along the steps to label: where a year, a month or a day begins, if enough of them do. */
function stepTicks(steps, width) {
  const whole = steps.map((label, place) => [place, String(label)]);
  const room = (ticks) => Math.max(width / (ticks.at(-1)[1].length * LETTER_WIDTH + 24), 1);
  if (whole.every(([, label]) => /^-?\d+$/.test(label))) {
    const every = roundStep(Math.max((steps.at(-1) - steps[0]) / room(whole), 1));
    const round = whole.filter(([, label]) => label % every === 0);
    if (round.length > 1) return round;
  }
  const beginnings = (length) =>
    whole
      .map(([place, label]) => [place, label.slice(0, length)])
      .filter(([place, label]) => place > 0 && !whole[place - 1][1].startsWith(label));
  const dated = /^\d{4}-/.test(whole[0][1]);
  const ticks = (dated && [4, 7, 10].map(beginnings).find((found) => found.length > 2)) || whole;
  const every = Math.ceil(ticks.length / room(ticks));
  return ticks.filter((_, k) => k % every === 0);
}

/** Each stretch of steps without a gap, as [place, value] pairs. */
function stretches(values, start) {
  const found = [[]];
  values.forEach((value, k) => (value == null ? found.push([]) : found.at(-1).push([start + k, value])));
  return found.filter((stretch) => stretch.length);
}

function drawLine({ values, start = 0, stroke }, x, y) {
  return stretches(values, start).map((points) =>
    points.length === 1
      ? svg("circle", { cx: x(points[0][0]), cy: y(points[0][1]), r: 2.5, fill: stroke.stroke })
      : svg("path.line", { d: `M${points.map(([k, value]) => [x(k), y(value)]).join("L")}`, ...stroke }),
  );
}

function drawBand({ low, high, start, stroke }, x, y) {
  const known = low.flatMap((value, k) => (value == null || high[k] == null ? [] : k));
  const edge = (values) =>
    known.flatMap((k) => (known.length > 1 ? [0] : [-4, 4]).map((shift) => [x(start + k) + shift, y(values[k])]));
  const points = [...edge(high), ...edge(low).reverse()].join(" ");
  return svg("polygon.band", { points, fill: stroke.stroke, opacity: 0.17 });
}

function drawSpikes({ values, stroke }, x, y) {
  const spikes = values.map((value, k) => (value == null ? "" : `M${x(k)} ${y(0)}V${y(value)}`));
  return svg("path", { d: spikes.join(""), ...stroke });
}

function readout({ steps, stepName = "", lines, bands = [] }, place) {
  const said = [html("b", {}, `${stepName} ${steps[place]}`)];
  for (const { name, values, start = 0 } of lines) {
    const value = values[place - start];
    if (value != null) said.push(html("div", {}, `${name}: ${figure(value)}`));
  }
  for (const { name, low, high, start } of bands) {
    const [from, to] = [low[place - start], high[place - start]];
    if (from != null) said.push(html("div", {}, `${name}: ${figure(from)} to ${figure(to)}`));
  }
  return said;
}

/** The pointer, or the arrow keys, read the figures off the chart. */
function addReadout(holder, picture, chart, x) {
  const last = chart.steps.length - 1;
  const cursor = svg("line.guide", { y1: MARGIN.top, y2: chart.height - MARGIN.bottom, visibility: "hidden" });
  const box = html("div.readout", { hidden: "", role: "status" });
  let place = last;
  function show(wanted) {
    place = Math.max(0, Math.min(last, wanted));
    fill(cursor, [], { x1: x(place), x2: x(place), visibility: "visible" }, []);
    box.replaceChildren(...readout(chart, place));
    const beside = place > last / 2 ? `right:${holder.clientWidth - x(place) + 10}` : `left:${x(place) + 10}`;
    box.style.cssText = `${beside}px`;
    box.hidden = false;
  }
  function hide() {
    cursor.setAttribute("visibility", "hidden");
    box.hidden = true;
  }
  function point(event) {
    show(Math.round((event.clientX - picture.getBoundingClientRect().left - x(0)) / (x(1) - x(0))));
  }
  function keydown(event) {
    const move = { ArrowLeft: -1, ArrowRight: 1, Home: -last, End: last }[event.key];
    if (move === undefined) return;
    event.preventDefault();
    show(box.hidden && Math.abs(move) === 1 ? place : place + move);
  }
  const listeners = { pointermove: point, pointerdown: point, pointerleave: hide, blur: hide, keydown };
  fill(picture, [], { tabindex: 0, ...listeners }, [cursor]);
  holder.append(box);
}

function drawChart(holder, chart) {
  const { steps, height, lines, bands = [], guides = [], legend = [] } = chart;
  const values = [...lines.map((line) => line.values), ...bands.flatMap((band) => [band.low, band.high])]
    .flat()
    .filter((value) => value != null);
  if (!values.length) {
    holder.style.minHeight = 0;
    return holder.replaceChildren(html("p.note", {}, "Nothing to draw."));
  }

  const ticks = valueTicks([...values, ...guides], height / 36);
  const left = 10 + LETTER_WIDTH * Math.max(...ticks.map(([, label]) => label.length));
  const width = holder.clientWidth;
  const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
  const [low, high] = [ticks[0][0] / 2, ticks.at(-1)[0] / 2]; // halved, so that their gap cannot overflow
  const x = (place) => left + ((place + 0.5) * (right - left)) / steps.length;
  const y = (value) => bottom - ((value / 2 - low) / (high - low || 1)) * (bottom - MARGIN.top);
  const across = (tag, value) => svg(tag, { x1: left, x2: right, y1: y(value), y2: y(value) });
  const fits = ([place, label]) => Math.min(x(place), width - x(place)) >= (label.length * LETTER_WIDTH) / 2;

  const picture = svg(
    "svg",
    { width, height, role: "img", "aria-label": chart.label },
    ticks.map(([value]) => across("line.grid", value)),
    ticks.map(([value, label]) => svg("text", { x: left - 7, y: y(value) + 4, "text-anchor": "end" }, label)),
    stepTicks(steps, right - left)
      .filter(fits)
      .map(([place, label]) => svg("text", { x: x(place), y: height - 5, "text-anchor": "middle" }, label)),
    guides.map((value) => across("line.guide", value)),
    bands.map((band) => drawBand(band, x, y)),
    lines.flatMap((line) => (line.spikes ? drawSpikes : drawLine)(line, x, y)),
  );
  holder.replaceChildren(picture, html("div.legend", {}, legend));
  addReadout(holder, picture, chart, x);
}

/** Draws at the holder's own width, so that text keeps its size on a phone. */
function showChart(chart, holder = html("div.chart")) {
  let drawnWidth = 0;
  holder.style.minHeight = `${chart.height}px`;
  const observer = new ResizeObserver(() =>
    requestAnimationFrame(() => {
      if (!holder.isConnected) return observer.disconnect();
      if (holder.clientWidth === drawnWidth) return;
      drawnWidth = holder.clientWidth;
      drawChart(holder, chart);
    }),
  );
  observer.observe(holder);
  return holder;
}

const countTo = (last) => Array.from({ length: last }, (_, k) => k + 1);
