// Draws into the parts of the page that were written beforehand, and starts the table of series.

for (const label of document.querySelectorAll("[data-model]")) {
  if (label.dataset.model) label.prepend(swatch(modelStroke(Number(label.dataset.model))));
}

for (const holder of document.querySelectorAll("[data-lines]")) {
  const lines = JSON.parse(holder.dataset.lines).map((values, place) => ({
    name: settings.models[place],
    values,
    stroke: modelStroke(place),
  }));
  const chart = {
    label: holder.dataset.label,
    height: Number(holder.dataset.height),
    steps: countTo(lines[0].values.length),
    stepName: "Step",
    lines,
    legend: lines.map(({ name, stroke }) => keyed(stroke, name)),
  };
  showChart(chart, holder);
}

startExplorer();
