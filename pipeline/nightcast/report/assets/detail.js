// The chosen series: its forecast, its model and its residuals.

const axes = embedded("axes");
const INK = { stroke: "var(--ink)", "stroke-width": 1.3 };

function fanChart(series, label, stroke, figures, lines) {
  const start = series.actual.length;
  const bands = figures.bands.map(([low, high], k) => ({ name: settings.levels[k], low, high, start, stroke }));
  const shade = (k) => ({ stroke: stroke.stroke, "stroke-width": 10, opacity: 0.16 * (bands.length - k) });
  const shades = figures.mean.length ? bands.map(({ name }, k) => keyed(shade(k), `${name} interval`)) : [];
  return showChart({
    label,
    height: 270,
    steps: axes[series.axis],
    lines: [{ name: settings.response, values: series.actual, stroke: INK }, ...lines.map((line) => ({ ...line, start }))],
    bands,
    legend: [keyed(INK, settings.response), ...lines.filter((line) => line.isKeyed).map((line) => keyed(line.stroke, line.name)), ...shades],
  });
}

/** Each stretch of steps that overrides with one comment changed, as a sentence. */
function overrideNotes(series) {
  const { comments, moved } = series.final;
  const times = axes[series.axis].slice(series.actual.length);
  const spells = [];
  comments.forEach((comment, k) => {
    if (!moved[k] && !comment) return;
    const last = spells.at(-1);
    if (last?.end === k - 1 && last.comment === comment) last.end = k;
    else spells.push({ start: k, end: k, comment });
  });
  return spells.map(({ start, end, comment }) => {
    const when = start === end ? times[start] : `${times[start]} to ${times[end]}`;
    return html("p", {}, html("span.tag.revised", {}, "Override"), ` ${when}`, comment && `: ${comment}`);
  });
}

function finalForecast(series) {
  const final = series.final;
  if (!final) return null;
  const fit = series.fits[final.fit];
  const source = final.moved ? `${fit.model} gave ${figure(final.before)} before overrides` : `by ${fit.model}`;
  const lead = html("p", {}, html("b", {}, `Final forecast: ${figure(final.total)} in all`), `, ${final.moved ? "where " : ""}${source}.`);
  if (!final.moved) return html("div.final", {}, lead);
  const stroke = { stroke: "var(--accent)", "stroke-width": 2.4 };
  const lines = [
    { name: "Final", values: final.mean, stroke, isKeyed: true },
    { name: fit.model, values: fit.mean, stroke: { ...INK, "stroke-dasharray": "3 3", opacity: 0.6 }, isKeyed: true },
  ];
  return html(
    "div.final",
    {},
    lead,
    html("div.reasons", {}, overrideNotes(series)),
    fanChart(series, `Final forecast of ${series.name}`, stroke, final, lines),
    totalTable(final, "Final totals"),
    forecastTable(series, final, "The final forecast as a table"),
    html("h4", {}, "The models, before overrides"),
  );
}

function forecastChart(series, chosen) {
  const stroke = modelStroke(chosen);
  const lines = series.fits.map((each, place) => ({
    name: each.model,
    values: each.mean,
    stroke: place === chosen ? stroke : { ...modelStroke(place), "stroke-width": 1.2, opacity: 0.75 },
  }));
  return fanChart(series, `Forecast of ${series.name}`, stroke, series.fits[chosen], lines);
}

function modelFacts(fit) {
  const facts = [
    ["Status", fit.status],
    ["Class", ["smooth", "erratic"].includes(fit.series_class) ? null : fit.series_class],
    ["Observations", fit.n_obs],
    ["Box-Cox lambda", fit.box_cox_lambda],
    ["Residual variance", fit.sigma2],
    ["AICc", fit.aicc],
    [`${settings.scored} MASE`, fit.mase, score],
    ["Seasonal naive's MASE", fit.benchmark_mase, score],
    ["Ljung-Box p", fit.lb_pvalue, (p) => (p < 0.001 ? "< 0.001" : p.toFixed(3))],
  ];
  const pair = ([name, value, written = figure]) =>
    html("div", {}, html("dt", {}, name), html("dd", {}, typeof value === "string" ? value : written(value)));
  return html("dl.facts", {}, facts.filter(([, value]) => value != null).map(pair));
}

function coefficientTable(fit) {
  if (!fit.coefficients.length) return null;
  const width = fit.coefficients.some(([, , error]) => error != null) ? 3 : 2;
  const sum = fit.coefficients.reduce((total, [, estimate]) => total + estimate, 0);
  const areShares = width === 2 && fit.coefficients.length > 1 && Math.abs(sum - 1) < 1e-3;
  const terms = areShares ? ["Feature", "Importance"] : ["Term", "Estimate", "Std. error"];
  const headings = fit.members ? ["Member", "Weight"] : terms;
  const rows = fit.coefficients.map(([term, ...figures]) => [term, ...figures.map((value) => figure(value))]);
  return figureTable(headings.slice(0, width), rows.map((row) => row.slice(0, width)));
}

function effectTable(fit) {
  if (!fit.effects) return null;
  const signed = (value) => (value > 0 ? "+" : "") + figure(value);
  const rows = fit.effects.map(([term, total, peak, time]) => [term, signed(total), signed(peak), peak ? time : ""]);
  const headings = ["Against its usual value", "In all", "At most", "On"];
  return html("div", {}, html("h4", {}, "What moves the forecast"), figureTable(headings, rows));
}

function explanationChart(series, fit) {
  if (!fit.explanation) return null;
  const stroke = (place) => (place ? modelStroke(place - 1) : INK);
  const lines = fit.explanation.map(([name, values], place) => ({ name, values, stroke: stroke(place) }));
  const title = "The forecast as a sum of its parts";
  const chart = showChart({
    label: title,
    height: 200,
    steps: axes[series.axis].slice(series.actual.length, series.actual.length + fit.mean.length),
    lines,
    guides: [0],
    legend: lines.map((line) => keyed(line.stroke, line.name)),
  });
  return html("div", {}, html("h4", {}, title), chart);
}

function totalTable(fit, title) {
  if (!fit.totals) return null;
  const rows = fit.totals.map(([over, start, end, soFar, mean, ...bounds]) => [
    `${start} to ${end}`,
    over,
    figure(soFar),
    figure(mean),
    bounds.map((value) => figure(value)).join(" to "),
  ]);
  const headings = ["Span", "Over", "So far", "Mean", settings.levels.length ? `${settings.levels.at(-1)} interval` : ""];
  return html("div", {}, html("h4", {}, title), figureTable(headings, rows));
}

function residualCharts(series, fit) {
  if (fit.residuals.every((value) => value == null)) return null;
  const titled = (title, chart) =>
    html("div", {}, html("h4", {}, title), showChart({ label: title, height: 140, ...chart }));
  return html(
    "div.pair",
    {},
    titled("Residuals", {
      steps: axes[series.axis].slice(0, fit.residuals.length),
      lines: [{ name: "Residual", values: fit.residuals, stroke: { ...INK, "stroke-width": 1 } }],
      guides: [0],
    }),
    titled("Autocorrelation of the residuals", {
      steps: countTo(fit.acf.length),
      stepName: "Lag",
      lines: [{ name: "ACF", values: fit.acf, stroke: { ...INK, "stroke-width": 2 }, spikes: true }],
      guides: [-fit.bound, fit.bound],
    }),
  );
}

function forecastTable(series, fit, title) {
  if (!fit.mean.length) return null;
  const times = axes[series.axis].slice(series.actual.length);
  const rows = fit.mean.map((mean, k) => [
    times[k],
    figure(mean),
    ...fit.bands.map(([low, high]) => `${figure(low[k])} to ${figure(high[k])}`),
  ]);
  const headings = ["Time", "Mean", ...settings.levels.map((level) => `${level} interval`)];
  return html("details", {}, html("summary", {}, title), figureTable(headings, rows));
}

function modelChoices(series, chosen) {
  const choice = (fit, place) => {
    function click() {
      showDetail(series, place);
      document.querySelector(".choices [aria-pressed=true]").focus();
    }
    const attributes = { type: "button", "aria-pressed": place === chosen, click };
    return html("button", attributes, keyed(modelStroke(place), fit.model));
  };
  return html("div.choices", { role: "group", "aria-label": "Model" }, series.fits.map(choice));
}

const reasonTag = (name) => html(`span.tag.${name}`, {}, settings.reasons[name]);

function showDetail(series, chosen = series.final?.fit ?? settings.leader) {
  const proviso = series.final?.moved ? ", before overrides" : "";
  const fit = series.fits[chosen];
  const keys = settings.keys.map((name, k) => `${name}: ${series.keys[k]}`);
  const reasons = Object.entries(series.reasons).map(([name, why]) => html("p", {}, reasonTag(name), " ", why));
  const detail = document.getElementById("detail");
  detail.replaceChildren();
  fill(detail, [], {}, [
    html("h3", {}, series.name),
    keys.length > 1 && html("p.note", {}, keys.join(" · ")),
    html("div.reasons", {}, reasons),
    finalForecast(series),
    modelChoices(series, chosen),
    forecastChart(series, chosen),
    html("h4", {}, fit.spec ?? "No model"),
    [fit.members, fit.note].map((text) => text && html("p.note", {}, text)),
    html("div.pair", {}, modelFacts(fit), coefficientTable(fit)),
    explanationChart(series, fit),
    effectTable(fit),
    totalTable(fit, `Totals${proviso}`),
    residualCharts(series, fit),
    forecastTable(series, fit, `The forecast as a table${proviso}`),
  ]);
}
