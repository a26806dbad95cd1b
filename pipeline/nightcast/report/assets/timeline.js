// The chart of a past and its forecast, for one series or the whole table.

const FORECAST = { stroke: "var(--accent)", "stroke-width": 2.2 };
const BASELINE = { stroke: "var(--muted)", "stroke-width": 1.2, "stroke-dasharray": "3 3" };
// A mark is a ring on its point, or a shade over its step.
const MARKS = {
  high: { label: "Far too high" },
  low: { label: "Far too low" },
  frozen: { label: "Frozen" },
  left_out: { label: "Left out of the forecast" },
  sold_out: { label: "Sold out" },
  missing: { label: "No value", isShade: true },
  short: { label: "Some series have no value", isShade: true },
  borrowed: { label: "Borrowed from a predecessor", isShade: true },
};
const RANGES = settings.levels.map((level) => `${level} range`);
const SHADED_DAYS = { fewest: 3, most: 130 }; // in a chart whose weekends are shaded

/** Each run of neighbouring places with one label, as [first, last, label]. */
function runsOf(labels) {
  const runs = [];
  labels.forEach((label, place) => {
    if (!label) return;
    if (label === labels[place - 1]) runs.at(-1)[1] = place;
    else runs.push([place, place, label]);
  });
  return runs;
}

/** So few steps of the past that the forecast has room, but enough to show a season and any finding. */
function recentSteps({ actual, times, marks }) {
  const ahead = times.length - actual.length;
  const least = Math.max(Math.min(2 * settings.period, 24), 10);
  const found = marks.find(([, kind]) => ["high", "low", "frozen"].includes(kind))?.[0] ?? Infinity;
  const lastSeen = actual.findLastIndex((value) => value != null);
  const needed = actual.length - Math.min(found, lastSeen) + 3;
  return ahead ? Math.max((narrow.matches ? 1 : 1.5) * ahead, least, needed) : Infinity;
}

/** A marked value that lies far beyond all the others would flatten them. */
function ringsOf(marks, actual, lines) {
  const rings = marks.filter(([, kind]) => !MARKS[kind].isShade);
  const marked = new Set(rings.map(([place]) => place));
  const others = [actual.filter((_, place) => !marked.has(place)), ...lines.map((line) => line.values)]
    .flat()
    .filter((value) => value != null);
  const [low, high] = extent(others);
  const reach = high - low || Math.abs(high);
  const isOffScale = (value) => others.length > 0 && (value > high + 1.5 * reach || value < low - 1.5 * reach);
  return rings.map(([place, kind]) => ({ place, kind, value: actual[place], isOffScale: isOffScale(actual[place]) }));
}

function timelineChart(figures, skipped) {
  const { label, stroke = FORECAST, commentAt } = figures;
  const [times, actual] = [figures.times.slice(skipped), figures.actual.slice(skipped)];
  const marks = figures.marks.map(([place, kind]) => [place - skipped, kind]).filter(([place]) => place >= 0);
  const kinds = new Map(marks);
  const start = actual.length;
  const lines = figures.lines.filter((line) => line.values.length).map((line) => ({ ...line, start }));
  const bands = (figures.bands ?? [])
    .map(([low, high], k) => ({ name: RANGES[k], low, high, start, stroke }))
    .filter((band) => band.low.some((bound) => bound != null));
  const tint = (k) => ({ stroke: stroke.stroke, "stroke-width": 10, opacity: 0.16 * (bands.length - k) });
  const days = times.length * settings.stepDays;
  const showsWeekends = hasWeekdays && days > SHADED_DAYS.fewest && days <= SHADED_DAYS.most;
  const weekends = showsWeekends ? runsOf(times.map((time) => weekday(time) % 6 === 0 && "weekend")) : [];
  return {
    ...overTimes(times),
    label,
    height: figures.height ?? (narrow.matches ? 220 : 300),
    fromZero: settings.isAmount,
    lines: [{ name: "Actual", values: actual, stroke: INK }, ...lines],
    bands,
    marks: ringsOf(marks, actual, lines),
    shades: [
      ...(lines.length ? [[start, times.length - 1, "ahead", "Forecast"]] : []),
      ...weekends,
      ...runsOf(actual.map((_, place) => MARKS[kinds.get(place)]?.isShade && kinds.get(place))),
    ],
    remarks: (place) => [MARKS[kinds.get(place)]?.label, commentAt?.(place - start)].filter(Boolean),
    legend: [
      keyed(INK, "Actual"),
      lines.map((line) => keyed(line.stroke, line.name)),
      bands.map((band, k) => keyed(tint(k), band.name)),
      [...new Set(kinds.values())].map((kind) => markKey(kind, MARKS[kind])),
      weekends.length > 0 && markKey("weekend", { label: "Weekend", isShade: true }),
    ],
  };
}

const markKey = (kind, { label, isShade }) =>
  html("span.model", {}, html(`i.${isShade ? "shade" : "ring"}.${kind}`), label);

/** `figures` has the `times`, the `actual` values and their `marks`, and the forecast's `lines` and `bands`. */
function timeline(figures) {
  const holder = html("div");
  const older = Math.max(Math.floor(figures.actual.length - recentSteps(figures)), 0);
  function show(skipped) {
    const chart = timelineChart(figures, skipped);
    const click = () => show(skipped ? 0 : older);
    const offer = skipped ? "More history" : "Less history";
    if (older) chart.legend.push(html("button.more", { type: "button", click }, offer));
    holder.replaceChildren(showChart(chart));
  }
  show(older);
  return holder;
}

/** The published forecast, and the model's own where overrides have moved it. */
const forecastLines = (values, baseline) => [
  ...(baseline ? [{ name: "Before overrides", values: baseline, stroke: BASELINE }] : []),
  { name: "Forecast", values, stroke: FORECAST },
];
