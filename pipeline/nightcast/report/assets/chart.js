// One kind of chart serves the whole page: lines, bands and spikes over evenly spaced steps.

const MARGIN = { top: 20, right: 4, bottom: 22 };
const LETTER_ROW = 13;
const LETTER_WIDTH = 6.4;

/** The smallest of 1, 2, 5, 10, 20... that is no less than `least`. */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * ([1, 2, 5].find((factor) => power * factor >= least) ?? 10);
}

const extent = (values) =>
  values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);

/** Round values that enclose the data, each with its label. */
function valueTicks(values, count) {
  let [low, high] = extent(values);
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

/** As many of these [place, label] pairs as the width has room for, evenly spaced. */
function thinned(ticks, width) {
  const longest = Math.max(...ticks.slice(-12).map(([, label]) => label.length));
  const every = Math.ceil(ticks.length / Math.max(width / (longest * LETTER_WIDTH + 14), 1));
  return ticks.filter((_, k) => k % every === 0);
}

/** Round ones among steps that are whole numbers. */
function numberTicks(steps, width) {
  const whole = steps.map((label, place) => [place, String(label)]);
  const room = Math.max(width / (whole.at(-1)[1].length * LETTER_WIDTH + 24), 1);
  const every = roundStep(Math.max((steps.at(-1) - steps[0]) / room, 1));
  const round = whole.filter(([, label]) => label % every === 0);
  return round.length > 1 ? round : thinned(whole, width);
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

/** A ring on the point. One beyond the scale sits at its edge, with its figure beside it. */
function drawMark({ place, value, kind, isOffScale }, x, y) {
  const ring = svg(`circle.ring.${kind}`, { cx: x(place), cy: y(value), r: 4.5 });
  const beside = { x: x(place) - 8, y: y(value) + 4, "text-anchor": "end" };
  return [ring, isOffScale && svg("text.beyond", beside, figure(value))];
}

function readout({ steps, stepName = String, lines, bands = [], remarks = () => [] }, place) {
  const said = [html("b", {}, stepName(steps[place]))];
  for (const { name, values, start = 0 } of lines) {
    const value = values[place - start];
    if (value != null) said.push(html("div", {}, `${name}: ${figure(value)}`));
  }
  for (const { name, low, high, start } of bands) {
    const [from, to] = [low[place - start], high[place - start]];
    if (from != null) said.push(html("div", {}, `${name}: ${range(from, to)}`));
  }
  return [...said, ...remarks(place).map((remark) => html("i", {}, remark))];
}

/** The pointer, a tap or the arrow keys read the figures off the chart. */
function addReadout(holder, picture, chart, x, bottom) {
  const last = chart.steps.length - 1;
  const cursor = svg("line.guide", { y1: MARGIN.top, y2: bottom, visibility: "hidden" });
  const box = html("div.readout", { hidden: "", role: "status" });
  let place = last;
  function show(wanted) {
    place = Math.max(0, Math.min(last, wanted));
    fill(cursor, [], { x1: x(place), x2: x(place), visibility: "visible" }, []);
    box.replaceChildren(...readout(chart, place));
    box.hidden = false;
    const left = place > last / 2 ? x(place) - 10 - box.offsetWidth : x(place) + 10;
    box.style.left = `${Math.max(0, Math.min(left, holder.clientWidth - box.offsetWidth))}px`;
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
  // A finger leaves as soon as it is lifted, so its figures stay until something else is touched.
  const pointerleave = (event) => event.pointerType === "mouse" && hide();
  const listeners = { pointermove: point, pointerdown: point, pointerleave, pointercancel: hide, blur: hide, keydown };
  fill(picture, [], { tabindex: 0, ...listeners }, [cursor]);
  holder.append(box);
}

/**
 * `shades` are [first, last, kind, label] over the steps. `ticks` places the labels of the steps,
 * and `letters` has one for each step, shown if there is room.
 */
function drawChart(holder, chart) {
  const { steps, height, lines, bands = [], guides = [], legend = [], marks = [], shades = [] } = chart;
  const offScale = new Set(marks.filter((mark) => mark.isOffScale).map((mark) => mark.place));
  const inScale = ({ values, start = 0 }) => values.filter((_, k) => !offScale.has(start + k));
  const values = [...lines.map(inScale), ...bands.flatMap((band) => [band.low, band.high])]
    .flat()
    .filter((value) => value != null);
  if (!values.length) {
    holder.style.minHeight = 0;
    return holder.replaceChildren(html("p.note", {}, "Nothing to draw."));
  }

  const [least, most] = extent(values);
  const isNearZero = chart.fromZero && least > 0 && least < most / 2;
  const ticks = valueTicks([...values, ...guides, ...(isNearZero ? [0] : [])], height / 44);
  const left = 10 + LETTER_WIDTH * Math.max(...ticks.map(([, label]) => label.length));
  const width = holder.clientWidth;
  const right = width - MARGIN.right;
  const stride = (right - left) / steps.length;
  const letters = stride >= 10 ? (chart.letters ?? []) : [];
  const bottom = height - MARGIN.bottom - (letters.length ? LETTER_ROW : 0);
  const [low, high] = [ticks[0][0] / 2, ticks.at(-1)[0] / 2]; // halved, so that their gap cannot overflow
  const x = (place) => left + (place + 0.5) * stride;
  const y = (value) => bottom - Math.min(Math.max((value / 2 - low) / (high - low || 1), 0), 1) * (bottom - MARGIN.top);
  const across = (tag, value) => svg(tag, { x1: left, x2: right, y1: y(value), y2: y(value) });
  const fits = ([place, label]) => Math.min(x(place), width - x(place)) >= (label.length * LETTER_WIDTH) / 2;
  const under = (tag, level) => ([place, label]) => svg(tag, { x: x(place), y: level, "text-anchor": "middle" }, label);
  const shade = ([first, last, kind, label]) => {
    const [top, span] = [label ? 0 : MARGIN.top, Math.max((last - first + 1) * stride, 1.5)];
    const title = label?.length * LETTER_WIDTH + 8 < span && svg("text.title", { x: x(first - 0.5) + 6, y: 13 }, label);
    return [svg(`rect.shade.${kind}`, { x: x(first - 0.5), y: top, width: span, height: bottom - top }), title];
  };

  const picture = svg(
    "svg",
    { width, height, role: "img", "aria-label": chart.label },
    shades.map(shade),
    ticks.map(([value]) => across("line.grid", value)),
    ticks.map(([value, label]) => svg("text", { x: left - 7, y: y(value) + 4, "text-anchor": "end" }, label)),
    [...letters.entries()].map(under("text.letter", bottom + LETTER_ROW)),
    (chart.ticks ?? numberTicks)(steps, right - left).filter(fits).map(under("text", height - 5)),
    guides.map((value) => across("line.guide", value)),
    bands.map((band) => drawBand(band, x, y)),
    lines.map((line) => (line.spikes ? drawSpikes : drawLine)(line, x, y)),
    marks.map((mark) => drawMark(mark, x, y)),
  );
  holder.replaceChildren(picture, html("div.legend", {}, legend));
  addReadout(holder, picture, chart, x, bottom);
}

/** Draws at the holder's own width, so that text keeps its size on a phone. */
function showChart(chart, holder = html("div.chart")) {
  holder.style.minHeight = `${chart.height}px`;
  return whenResized(holder, () => drawChart(holder, chart));
}

const countTo = (last) => Array.from({ length: last }, (_, k) => k + 1);
