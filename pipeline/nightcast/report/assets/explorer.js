// The table of series: searching, sorting, paging and choosing.

const narrow = matchMedia("(max-width: 900px)");
const PAGE_ROWS = narrow.matches ? 8 : 12;
const allSeries = embedded("embedded").sort((a, b) => a.rank - b.rank);
const [search, reasonFilter, list, count, previous, next] =
  ["search", "reason", "list", "count", "previous", "next"].map((id) => document.getElementById(id));

const leading = (series) => series.fits[settings.leader];
const COLUMNS = [
  { heading: "#", tag: ".number", value: (series) => series.rank + 1, cell: (rank) => html("small", {}, rank) },
  { heading: settings.nameHeading, tag: "", value: (series) => series.name, cell: nameCell },
  { heading: "Size", tag: ".number", value: (series) => series.size, cell: (size) => figure(size, 3), order: -1 },
  { heading: "MASE", tag: ".number", value: (series) => leading(series).mase, cell: score, order: -1 },
];
const firstForecast = allSeries.find((series) => leading(series).mean.length);
const view = { column: COLUMNS[0], order: 1, page: 0, chosen: firstForecast ?? allSeries[0] };
const alphabet = new Intl.Collator("en", { numeric: true });
const reasonLabels = (series) => Object.keys(series.reasons).map((name) => settings.reasons[name]);

function nameCell(name, series) {
  const [gravest, ...others] = reasonLabels(series);
  const fit = leading(series);
  const reasons = gravest && gravest + (others.length ? ` +${others.length}` : "");
  const remark = [fit.spec ?? (gravest ? null : fit.status), reasons].filter(Boolean).join(" · ");
  return [html("button", { type: "button" }, name), html("small", {}, remark)];
}

function searchText(series) {
  const fits = series.fits.flatMap((fit) => [fit.spec, fit.status]);
  return [series.name, ...series.keys, ...fits, ...reasonLabels(series)].join(" ").toLowerCase();
}

function compare(first, second) {
  const [a, b] = [first, second].map(view.column.value);
  if (a == null || b == null) return (a == null) - (b == null);
  return view.order * (typeof a === "string" ? alphabet.compare(a, b) : a - b);
}

function matches() {
  const words = search.value.toLowerCase().split(/\s+/);
  return allSeries
    .filter((series) => !reasonFilter.value || reasonFilter.value in series.reasons)
    .filter((series) => words.every((word) => (series.text ??= searchText(series)).includes(word)))
    .sort(compare);
}

function listRow(series) {
  const cells = COLUMNS.map(({ tag, value, cell }) => html(`td${tag}`, {}, cell(value(series), series)));
  const click = () => choose(series, narrow.matches);
  return html("tr", { "data-rank": series.rank, "aria-current": series === view.chosen, click }, cells);
}

function showPage(page) {
  const found = matches();
  const first = page * PAGE_ROWS;
  const shown = found.slice(first, first + PAGE_ROWS);
  view.page = page;
  list.tBodies[0].replaceChildren(...shown.map(listRow));
  count.textContent = found.length
    ? `${figure(first + 1)} to ${figure(first + shown.length)} of ${figure(found.length)}`
    : "No series matches.";
  previous.disabled = page === 0;
  next.disabled = first + PAGE_ROWS >= found.length;
  COLUMNS.forEach((column, k) => {
    const order = view.order > 0 ? "ascending" : "descending";
    list.tHead.rows[0].cells[k].ariaSort = column === view.column ? order : null;
  });
}

function choose(series, reveal) {
  view.chosen = series;
  for (const row of list.tBodies[0].rows) row.ariaCurrent = Number(row.dataset.rank) === series.rank;
  showDetail(series);
  if (!reveal) return;
  const detail = document.getElementById("detail");
  detail.focus({ preventScroll: true });
  detail.scrollIntoView();
}

function sortBy(column) {
  view.order = column === view.column ? -view.order : (column.order ?? 1);
  view.column = column;
  showPage(0);
}

function moveThroughRows(event) {
  const row = event.target.closest("tr");
  const neighbour = { ArrowDown: row.nextElementSibling, ArrowUp: row.previousElementSibling }[event.key];
  if (!neighbour) return;
  event.preventDefault();
  neighbour.querySelector("button").focus();
  choose(seriesRanked(neighbour.dataset.rank), false);
}

const seriesRanked = (rank) => allSeries.find((series) => series.rank === Number(rank));

function listenToTheList() {
  search.addEventListener("input", () => showPage(0));
  search.addEventListener("keydown", (event) => event.key === "Enter" && list.tBodies[0].rows[0]?.click());
  reasonFilter.addEventListener("change", () => showPage(0));
  previous.addEventListener("click", () => showPage(view.page - 1));
  next.addEventListener("click", () => showPage(view.page + 1));
  list.tBodies[0].addEventListener("keydown", moveThroughRows);
  document.addEventListener("keydown", (event) => {
    if (event.key !== "/" || event.target === search) return;
    event.preventDefault();
    search.focus();
  });
}

function listenToTheAttentionLinks() {
  for (const link of document.querySelectorAll("a[data-series]")) {
    link.addEventListener("click", () => choose(seriesRanked(link.dataset.series), false));
  }
  for (const link of document.querySelectorAll("a[data-reason]")) {
    link.addEventListener("click", () => {
      [search.value, reasonFilter.value] = ["", link.dataset.reason];
      showPage(0);
      choose(matches()[0] ?? view.chosen, false);
    });
  }
}

function startExplorer() {
  const heading = (column) =>
    html(`th${column.tag}`, {}, html("button", { type: "button", click: () => sortBy(column) }, column.heading));
  list.tHead.append(html("tr", {}, COLUMNS.map(heading)));
  for (const [name, label] of Object.entries(settings.reasons)) {
    if (allSeries.some((series) => name in series.reasons)) reasonFilter.append(new Option(label, name));
  }
  listenToTheList();
  listenToTheAttentionLinks();
  document.querySelector(".explorer").hidden = false;
  showPage(0);
  showDetail(view.chosen);
}
