// Draws into the parts of the page that were written beforehand, and starts the list of series.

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
    stepName: (step) => `Step ${step}`,
    lines,
    legend: lines.map(({ name, stroke }) => keyed(stroke, name)),
  };
  showChart(chart, holder);
}

for (const holder of document.querySelectorAll("[data-figures]")) {
  const figures = JSON.parse(holder.dataset.figures);
  const lines = forecastLines(figures.value, figures.baseline);
  const height = narrow.matches ? 150 : 280; // a phone's first screen has the totals by attribute too
  holder.append(timeline({ ...figures, lines, height, label: "The whole table's past and forecast" }));
}

for (const tabs of document.querySelectorAll(".tabs")) {
  const buttons = [...tabs.querySelectorAll(".choices button")];
  const panels = tabs.querySelectorAll(".panel");
  const bringForward = ({ target }) =>
    buttons.forEach((button, k) => {
      button.ariaPressed = button === target;
      panels[k].hidden = button !== target;
    });
  buttons.forEach((button) => button.addEventListener("click", bringForward));
}

document.querySelectorAll(".scroll").forEach(fitted);
startExplorer();
