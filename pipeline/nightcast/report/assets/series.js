// A series' page: its published forecast, its order and its overrides. The models follow.

const axes = embedded("axes");
const detail = document.getElementById("detail");
const publishedFit = (series) => series.fits[series.final?.fit ?? settings.leader];
const timesAhead = (series, fit) => fit?.times ?? axes[series.axis].slice(series.actual.length);
const historyOf = (series, fit) => ({
  times: [...axes[series.axis].slice(0, series.actual.length), ...timesAhead(series, fit)],
  actual: series.actual,
  marks: series.marks ?? [],
});
const overrideAt = ({ final }, step) => final.overrides?.find(({ first, last }) => first <= step && step <= last);
const remark = (tag, label, ...said) => html("p", {}, html(`span.${tag}`, {}, label), " ", said);

function tile(label, value, ...notes) {
  const lines = notes.filter(Boolean).map((note) => html("small", {}, note));
  return html("div.tile", {}, html("span", {}, label), html("b", {}, value), lines);
}

function forecastTiles(series) {
  const { final } = series;
  const times = timesAhead(series, publishedFit(series));
  const sum = (name, label, span, ...notes) =>
    tile(
      label + (settings.isAmount ? "" : ", average"),
      figure(final[name]),
      span.length ? between(span[0], span.at(-1)) : "Closed",
      `${name}_revenue` in final && `Revenue ${figure(final[`${name}_revenue`])}`,
      ...notes,
    );
  const last = final.last != null && `${settings.spans.last}: ${figure(final.last)}${final.gappy ? ", with gaps" : ""}`;
  const before = final.overrides && `Before overrides: ${figure(final.before)}`;
  const soon = times.slice(final.passed, final.passed + final.steps_soon);
  if (soon.length === times.length) return sum("soon", settings.spans.soon, soon, last, before);
  return [
    final.passed < times.length && sum("soon", settings.spans.soon, soon, last),
    sum("total", final.passed ? "Whole forecast" : settings.spans.total, times, before),
  ];
}

function orderTile({ order }) {
  if (order?.order == null) return null;
  const exact = (quantity) => figure(quantity, 6);
  return tile(
    "Order tonight",
    exact(order.order),
    `${order.order ? "Arrives" : "Would arrive"} ${when(order.arrives)}`,
    `${exact(order.on_hand)} on hand`,
    `${exact(order.incoming)} on the way`,
  );
}

function orderNote({ order }) {
  if (!order) return null;
  if (order.order == null) return remark("tag.warning", "No order", order.note);
  const risk = order.stockout_risk < 0.005 ? "under 0.5%" : percent(100 * order.stockout_risk);
  const demand = `Demand of ${figure(order.demand)} is expected before the next order can arrive.`;
  return remark("tag", "Order", `${demand} With tonight's, the risk of running out is ${risk}.`);
}

function overrideNotes(series) {
  const times = timesAhead(series, publishedFit(series));
  const note = ({ first, last, comment, before, after }) => {
    const how = settings.isAmount || first === last ? "" : " on average";
    const change = `${between(times[first], times[last])}: ${figure(after)} in place of ${figure(before)}${how}.`;
    return remark("tag", "Override", change, comment && html("i", {}, ` ${comment}`));
  };
  return series.final?.overrides?.map(note);
}

function effectTable(fit) {
  const effects = fit.effects?.filter(([, , peak]) => peak);
  if (!effects?.length) return null;
  const signed = (value) => (value > 0 ? "+" : "") + figure(value);
  const rows = effects.map(([term, total, peak, time]) => [term, signed(total), signed(peak), when(time)]);
  const headings = ["Against its usual value", "In all", "At most", "When"];
  return html("div", {}, html("h4", {}, "What moves the forecast"), figureTable(headings, rows));
}

function totalTable({ totals }, title) {
  if (!totals) return null;
  const isBegun = totals.some(([, , , soFar]) => soFar);
  const rows = totals.map(([, start, end, soFar, value, ...bounds]) => [
    between(start, end),
    ...(isBegun ? [figure(soFar)] : []),
    figure(value),
    ...(bounds.length ? [range(...bounds)] : []),
  ]);
  const headings = ["Dates", ...(isBegun ? ["So far"] : []), "Total", ...RANGES.slice(-1)];
  return html("div.totals", {}, html("h4", {}, title), figureTable(headings, rows));
}

/** It is built when it is opened, since a horizon may have thousands of steps. */
function stepTable(series, times, { mean, bands }, title, baseline) {
  if (!mean.length) return null;
  const row = (value, k) => [
    when(times[k]),
    figure(value),
    ...(baseline ? [overrideAt(series, k) ? figure(baseline[k]) : ""] : []),
    ...bands.map(([low, high]) => range(low[k], high[k])),
  ];
  const headings = ["When", "Forecast", ...(baseline ? ["Before"] : []), ...RANGES];
  const toggle = ({ target }) => target.children.length === 1 && target.append(figureTable(headings, mean.map(row)));
  return html("details.steps", { toggle }, html("summary", {}, title));
}

function source(fit) {
  const isScored = settings.isTested && settings.isAmount && fit.wape != null;
  const level = settings.levels[0];
  return html(
    "p.note",
    {},
    `${settings.isFinal ? "The final" : "This"} forecast is from ${fit.model}`,
    isScored ? `, which was off by ${percent(fit.wape)} in the test.` : ".",
    fit.bands[0]?.[0][0] != null && ` The ${level} range should hold the actual value ${level} of the time.`,
  );
}

function forecastOf(series) {
  const label = `Forecast of ${series.name}`;
  const { final } = series;
  if (!final) return timeline({ ...historyOf(series), label, lines: [] });
  const fit = publishedFit(series);
  const [figures, baseline] = final.overrides ? [final, fit.mean] : [fit, null];
  const lines = forecastLines(figures.mean, baseline);
  const commentAt = (step) => overrideAt(series, step)?.comment;
  return [
    timeline({ ...historyOf(series, fit), label, lines, bands: figures.bands, commentAt }),
    source(fit),
    totalTable(figures, "Totals"),
    effectTable(fit),
    stepTable(series, timesAhead(series, fit), figures, "The forecast, step by step", baseline),
  ];
}

function remarksOn(series) {
  return [
    Object.entries(series.reasons).map(([name, why]) => remark(`tag.${name}`, settings.reasons[name], why)),
    series.recovered && remark("tag.calm", "Recovered", series.recovered),
    !series.final && !series.reasons.failed && remark("tag.calm", "No forecast", publishedFit(series).note),
    orderNote(series),
    overrideNotes(series),
  ];
}

function showSeries(series) {
  const named = (names, values = []) => values.map((value, k) => `${names[k]}: ${value}`);
  const keys = settings.keys.length > 1 ? named(settings.keys, series.keys) : [];
  const labels = [...keys, ...named(settings.attributes, series.attributes)];
  detail.replaceChildren();
  fill(detail, [], {}, [
    html("h3", {}, html("a", { href: series.link, title: "The link to this series" }, series.name)),
    html("p.note", {}, [...new Set(labels)].join(" · ")),
    html(
      "div.final",
      {},
      series.final && html("div.tiles", {}, forecastTiles(series), orderTile(series)),
      html("div.reasons", {}, remarksOn(series)),
      forecastOf(series),
    ),
    modelsOf(series),
  ]);
}
