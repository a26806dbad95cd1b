// The models behind a series' forecast: what each gave, its terms and its residuals.

/** A model's figures at each of the series' times, of which it may lack some. */
function aligned(series, fit, values) {
  if (!fit.times) return values;
  const byTime = new Map(fit.times.map((time, k) => [time, values[k]]));
  return timesAhead(series).map((time) => byTime.get(time));
}

function modelChart(series, chosen) {
  const lines = series.fits.map((each, place) => ({
    name: each.model,
    values: aligned(series, each, each.mean),
    stroke: place === chosen ? modelStroke(place) : { ...modelStroke(place), "stroke-width": 1.2, opacity: 0.75 },
  }));
  const fit = series.fits[chosen];
  const bands = fit.bands.map((sides) => sides.map((side) => aligned(series, fit, side)));
  const label = `The models of ${series.name}`;
  return timeline({ ...historyOf(series), label, lines, bands, stroke: modelStroke(chosen) });
}

function modelFacts(fit) {
  const scored = settings.isTested ? "Test" : "Training";
  const facts = [
    ["Status", fit.status],
    ["Class", ["smooth", "erratic"].includes(fit.series_class) ? null : fit.series_class],
    ["Observations", fit.n_obs],
    ["Box-Cox lambda", fit.box_cox_lambda],
    ["Residual variance", fit.sigma2],
    ["AICc", fit.aicc],
    [`${scored} MASE`, fit.mase, score, settings.terms.MASE],
    ["MASE of repeating the last season", fit.benchmark_mase, score],
    ["Ljung-Box p", fit.lb_pvalue, (p) => (p < 0.001 ? "< 0.001" : p.toFixed(3))],
  ];
  const pair = ([name, value, written = (each) => figure(each, 4), meaning = settings.terms[name]]) => [
    html("div", {}, html("dt", {}, name), html("dd", {}, typeof value === "string" ? value : written(value))),
    meaning && html("small.below", {}, meaning),
  ];
  return html("dl.facts", {}, facts.filter(([, value]) => value != null).map(pair));
}

function coefficientTable(fit) {
  if (!fit.coefficients.length) return null;
  const width = fit.coefficients.some(([, , error]) => error != null) ? 3 : 2;
  const sum = fit.coefficients.reduce((total, [, estimate]) => total + estimate, 0);
  const areShares = width === 2 && fit.coefficients.length > 1 && Math.abs(sum - 1) < 1e-3;
  const terms = areShares ? ["Feature", "Importance"] : ["Term", "Estimate", "Std. error"];
  const headings = fit.members ? ["Member", "Weight"] : terms;
  const rows = fit.coefficients.map(([term, ...figures]) => [term, ...figures.map((value) => figure(value, 4))]);
  return figureTable(headings.slice(0, width), rows.map((row) => row.slice(0, width)));
}

function explanationChart(series, fit) {
  if (!fit.explanation) return null;
  const stroke = (place) => (place ? modelStroke(place - 1) : INK);
  const lines = fit.explanation.map(([name, values], place) => ({ name, values, stroke: stroke(place) }));
  const title = "The forecast as a sum of its parts";
  const chart = showChart({
    label: title,
    height: 200,
    ...overTimes(timesAhead(series, fit)),
    lines,
    guides: [0],
    legend: lines.map((line) => keyed(line.stroke, line.name)),
  });
  return html("div", {}, html("h4", {}, title), chart);
}

function residualCharts(series, fit) {
  if (fit.residuals.every((value) => value == null)) return null;
  const titled = (title, chart) =>
    html("div", {}, html("h4", {}, title), showChart({ label: title, height: 150, ...chart }));
  return html(
    "div.pair",
    {},
    titled("Residuals", {
      ...overTimes(axes[series.axis].slice(0, fit.residuals.length)),
      lines: [{ name: "Residual", values: fit.residuals, stroke: { ...INK, "stroke-width": 1 } }],
      guides: [0],
    }),
    titled("Autocorrelation of the residuals", {
      steps: countTo(fit.acf.length),
      stepName: (lag) => `Lag ${lag}`,
      lines: [{ name: "ACF", values: fit.acf, stroke: { ...INK, "stroke-width": 2 }, spikes: true }],
      guides: [-fit.bound, fit.bound],
    }),
  );
}

function modelChoices(series, chosen, holder) {
  const choice = (fit, place) => {
    function click() {
      showModel(series, place, holder);
      holder.querySelector(".choices [aria-pressed=true]").focus();
    }
    const attributes = { type: "button", "aria-pressed": place === chosen, click };
    return html("button", attributes, keyed(modelStroke(place), fit.model));
  };
  return html("div.choices", { role: "group", "aria-label": "Model" }, series.fits.map(choice));
}

function showModel(series, chosen, holder) {
  const fit = series.fits[chosen];
  const isPublished = chosen === series.final?.fit && !series.final.overrides;
  const proviso = series.final?.overrides ? ", before overrides" : "";
  holder.replaceChildren();
  fill(holder, [], {}, [
    modelChoices(series, chosen, holder),
    modelChart(series, chosen),
    html("h4", {}, fit.spec ?? "No model"),
    [fit.members, fit.note].map((text) => text && html("p.note", {}, text)),
    html("div.pair", {}, modelFacts(fit), coefficientTable(fit)),
    explanationChart(series, fit),
    residualCharts(series, fit),
    !isPublished && [
      chosen !== series.final?.fit && effectTable(fit),
      totalTable(fit, `Totals of ${fit.model}${proviso}`),
      stepTable(series, timesAhead(series, fit), fit, `Each step of ${fit.model}${proviso}`),
    ],
  ]);
}

/** It stays open from one series to the next, for whoever is going through the models. */
let areModelsOpen = false;

function modelsOf(series) {
  const holder = html("div");
  function toggle(event) {
    areModelsOpen = event.target.open;
    if (areModelsOpen) showModel(series, series.fits.indexOf(publishedFit(series)), holder);
  }
  const attributes = areModelsOpen ? { toggle, open: "" } : { toggle };
  return html("details.models", attributes, html("summary", {}, "The models and their diagnostics"), holder);
}
