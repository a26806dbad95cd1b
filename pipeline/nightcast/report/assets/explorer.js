// The list of series: searching, sorting, paging and choosing. The address says which is chosen.

const PAGE_ROWS = narrow.matches ? 6 : 12;
const allSeries = embedded("embedded").sort((a, b) => a.rank - b.rank);
const [search, filter, list, count, previous, next] =
  ["search", "reason", "list", "count", "previous", "next"].map((id) => document.getElementById(id));

const COLUMNS = [
  { heading: settings.nameHeading, tag: "", value: (series) => series.name, cell: nameCell, order: 1 },
  { heading: settings.spans.soon, value: (series) => series.final?.soon },
  settings.hasOrders && { heading: "Order", value: (series) => series.order?.order, cell: (order) => figure(order, 6) },
].filter(Boolean);
const reasonFilter = ([name, label]) => [name, [label, (series) => name in series.reasons]];
const FILTERS = {
  ...Object.fromEntries(Object.entries(settings.reasons).map(reasonFilter)),
  recovered: ["Recovered", (series) => series.recovered],
  unordered: ["No order", (series) => series.final && series.order && series.order.order == null],
  overridden: ["Overridden", (series) => series.final?.overrides],
};
const view = { column: null, order: 1, page: 0, chosen: allSeries.find((series) => series.final) ?? allSeries[0] };
const alphabet = new Intl.Collator("en", { numeric: true });
const flagsOf = (series) => Object.values(FILTERS).filter(([, applies]) => applies(series)).map(([label]) => label);

function nameCell(name, series) {
  const remarks = [...(series.attributes ?? []).slice(0, 2), ...flagsOf(series)];
  const isFlagged = Object.keys(series.reasons).length > 0;
  const button = html(isFlagged ? "button.flagged" : "button", { type: "button" }, name);
  return [button, html("small.below", {}, remarks.join(" · "))];
}

function searchText(series) {
  const fits = series.fits.flatMap((fit) => [fit.spec, fit.status]);
  const comments = series.final?.overrides?.map(({ comment }) => comment);
  return [series.name, series.keys, series.attributes, comments, flagsOf(series), fits].flat().join(" ").toLowerCase();
}

/** With no column chosen, those that need attention come first, and then the largest. */
function compare(first, second) {
  if (!view.column) return 0;
  const [a, b] = [first, second].map(view.column.value);
  if (a == null || b == null) return (a == null) - (b == null);
  return view.order * (typeof a === "string" ? alphabet.compare(a, b) : a - b);
}

function matches() {
  const words = search.value.toLowerCase().split(/\s+/);
  return allSeries
    .filter((series) => !filter.value || FILTERS[filter.value][1](series))
    .filter((series) => words.every((word) => (series.text ??= searchText(series)).includes(word)))
    .sort(compare);
}

function listRow(series) {
  const cells = COLUMNS.map(({ tag = ".number", value, cell = (each) => figure(each) }) =>
    html(`td${tag}`, {}, cell(value(series), series)),
  );
  function click() {
    if (!narrow.matches) return choose(series);
    location.hash = series.link; // the series is below the list, and Back returns to the list
    reveal();
  }
  return html("tr", { "data-rank": series.rank, "aria-current": series === view.chosen, click }, cells);
}

function showPage(page) {
  const found = matches();
  const first = page * PAGE_ROWS;
  const shown = found.slice(first, first + PAGE_ROWS);
  view.page = page;
  list.tBodies[0].replaceChildren(...shown.map(listRow));
  count.textContent = found.length
    ? `${range(first + 1, first + shown.length)} of ${figure(found.length)}`
    : "No series matches.";
  previous.disabled = page === 0;
  next.disabled = first + PAGE_ROWS >= found.length;
  COLUMNS.forEach((column, k) => {
    const order = view.order > 0 ? "ascending" : "descending";
    list.tHead.rows[0].cells[k].ariaSort = column === view.column ? order : null;
  });
}

function choose(series) {
  view.chosen = series;
  for (const row of list.tBodies[0].rows) row.ariaCurrent = Number(row.dataset.rank) === series.rank;
  if (location.hash !== series.link) history.replaceState(null, "", series.link);
  showSeries(series);
}

function reveal() {
  detail.focus({ preventScroll: true });
  detail.scrollIntoView();
}

function decoded(link) {
  try {
    return link.split("/").map(decodeURIComponent).join("\n");
  } catch {
    return link; // it was cut short, or typed
  }
}

/** Shows the series that the address names, if it names one. */
function followLink() {
  if (!location.hash.startsWith("#series/")) return;
  const wanted = decoded(location.hash);
  const series = allSeries.find((each) => decoded(each.link) === wanted);
  if (series) {
    choose(series);
    showPage(Math.max(Math.floor(matches().indexOf(series) / PAGE_ROWS), 0));
  } else {
    detail.replaceChildren(html("p", {}, `This page does not hold ${wanted.split("\n").slice(1).join(" / ")}.`));
  }
  reveal();
}

function sortBy(column) {
  view.order = column === view.column ? -view.order : (column.order ?? -1);
  view.column = column;
  showPage(0);
}

/** Up and Down lead from the search box through the list, from one page of it to the next. */
function moveThroughRows(event) {
  const move = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (!move) return;
  event.preventDefault();
  const found = matches();
  const row = event.target.closest("tr");
  const place = view.page * PAGE_ROWS + (row ? row.sectionRowIndex : -1) + move;
  if (place < 0) return search.focus();
  if (place >= found.length) return;
  choose(found[place]);
  showPage(Math.floor(place / PAGE_ROWS));
  list.tBodies[0].rows[place % PAGE_ROWS].querySelector("button").focus();
}

function listenToTheList() {
  search.addEventListener("input", () => showPage(0));
  search.addEventListener("keydown", (event) => {
    if (event.key === "Enter") list.tBodies[0].rows[0]?.click();
    if (event.key === "ArrowDown") moveThroughRows(event);
  });
  filter.addEventListener("change", () => showPage(0));
  previous.addEventListener("click", () => showPage(view.page - 1));
  next.addEventListener("click", () => showPage(view.page + 1));
  list.tBodies[0].addEventListener("keydown", moveThroughRows);
  document.addEventListener("keydown", (event) => {
    if (event.key !== "/" || event.target === search) return;
    event.preventDefault();
    search.focus();
  });
}

function listenToLinks() {
  addEventListener("hashchange", followLink);
  // A link to the series that is already in the address changes nothing there.
  document.addEventListener("click", ({ target }) => target.closest("a")?.hash === location.hash && followLink());
  for (const link of document.querySelectorAll("a[data-reason]")) {
    link.addEventListener("click", () => {
      [search.value, filter.value, view.column] = ["", link.dataset.reason, null];
      showPage(0);
      choose(matches()[0] ?? view.chosen);
    });
  }
}

function startExplorer() {
  const heading = ({ tag = ".number", heading }, k) =>
    html(`th${tag}`, {}, html("button", { type: "button", click: () => sortBy(COLUMNS[k]) }, heading));
  list.tHead.append(html("tr", {}, COLUMNS.map(heading)));
  for (const [name, [label, applies]] of Object.entries(FILTERS)) {
    if (allSeries.some(applies)) filter.append(new Option(label, name));
  }
  listenToTheList();
  listenToLinks();
  const explorer = document.querySelector(".explorer");
  explorer.hidden = false;
  explorer.classList.toggle("lone", allSeries.length === 1);
  showPage(0);
  showSeries(view.chosen);
  // The charts above take their room over the first two frames, and would push the series away.
  requestAnimationFrame(() => requestAnimationFrame(() => setTimeout(followLink)));
}
