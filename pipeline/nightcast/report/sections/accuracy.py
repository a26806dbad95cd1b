"""How far the forecasts can be trusted, in a planner's words."""

import polars as pl

from nightcast.report.labels import counted, label_text, percent, plain_percent
from nightcast.report.markup import (
    MOST_GROUPS,
    Content,
    Html,
    element,
    groups_note,
    section,
    table,
    tabs,
)
from nightcast.report.run import Run
from nightcast.report.scoring import against_repeating
from nightcast.report.sections.comparison import comparison
from nightcast.report.sections.terms import explained

_TYPES = {"test": "Test", "track_record": "Published"}
_FINALS = {"final.value": "with overrides", "final.baseline": "before overrides"}


def accuracy(run: Run) -> Html:
    lead, *rest = [*_tested(run), *_published(run)] or [
        "Not measured yet. Set accuracy.origins to 1 or more to test the forecasts on the past."
    ]
    notes = element("p.note", " ".join(rest)) if rest else None
    summary = element("div.card", element("p.lead", lead), notes, _by_group(run))
    return section("accuracy", "Accuracy", summary, comparison(run))


def _tested(run: Run) -> list[str]:
    """The sentence that opens the section, and then those that qualify it."""
    if not run.origins:
        return []
    if "wape" not in run.summary:
        return ["This run is of an older format. Its scores are under The models in detail."]
    everywhere, known = against_repeating(run)
    if everywhere["error"] is None:
        return ["The test had nothing to score: too little history, or only zeros and gaps."]
    clock, options = run.clock, run.record["config"]["accuracy"]
    span = run.horizon + (run.origins - 1) * (options["step"] or run.horizon)
    error = _error(run, everywhere["error"])
    lead = f"Off by {error} {f'of actual {run.response}' if run.is_amount else 'on average'} "
    lead += f"over the {clock.stretch('last', span)}"
    first, last = options.get("steps") or (1, run.horizon)
    ahead = (
        f"up to {clock.length(last)}"
        if first == 1
        else f"{clock.length(first)} to {clock.length(last)}"
    )
    notes = [
        f"This is a test of the model {run.leader}, which forecast {ahead} ahead from "
        f"{counted(run.origins, 'earlier date')} without seeing what followed. "
        "Every miss counts, up or down, in each series and step."
    ]
    if known["repeating"] is not None:
        rival = f"repeating {clock.last_season()} was off by {_error(run, known['repeating'])}"
        scope = f"{known['series']:,} of the {everywhere['series']:,} series"
        if _error(run, known["error"]) != error:
            own = _error(run, known["error"])
            notes.append(f"On the {scope} that can be compared, it was off by {own} and {rival}.")
        else:
            lead += f"; {rival}"
            if known["series"] < everywhere["series"]:
                notes.append(f"Repeating is scored on {scope}.")
    if count := everywhere["set_aside"]:
        notes.append(f"{counted(count, 'wild value')} did not count.")
    return [f"{lead}.", *notes]


def _error(run: Run, value: float) -> str:
    return plain_percent(value) if run.is_amount else run.figure(value)


def _published(run: Run) -> list[str]:
    if run.groups is None:
        return []
    rows = run.groups.filter(pl.col("attribute").is_null(), type="track_record").drop_nulls("wape")
    if not run.is_amount:
        rows = rows.with_columns(wape=pl.col("wape") / 100 * pl.col("volume") / pl.col("n"))
    errors = {model: _error(run, wape) for model, wape in rows.select("model", "wape").rows()}
    if (error := errors.get("final.value", errors.get(run.leader))) is None:
        return []
    said = f"What earlier nights published has been off by {error}"
    if errors.get("final.baseline", error) != error:
        said += f", or {errors['final.baseline']} before overrides"
    return [f"{said}."]


def _by_group(run: Run) -> Content:
    """Of the leader by each attribute, and of every model over all series."""
    if run.groups is None or not run.is_amount:
        return None
    scored = run.groups.filter(pl.col("type").is_in(list(_TYPES)))
    if scored.is_empty():
        return None
    kinds = [kind for kind in _TYPES if kind in scored["type"]]
    terms = explained("Off by", "Bias", *(_TYPES[kind] for kind in kinds))
    own = scored.drop_nulls("attribute").filter(model=run.leader)
    panels: dict[str, Content] = {
        str(name): [
            _table(
                str(name), rows.sort("volume", descending=True, nulls_last=True), kinds, MOST_GROUPS
            ),
            groups_note(rows["label"].n_unique()),
        ]
        for (name,), rows in own.group_by("attribute", maintain_order=True)
    }
    overall = scored.filter(pl.col("attribute").is_null()).with_columns(label="model")
    has_wild = "n_set_aside" in overall and overall["n_set_aside"].sum() > 0
    panels["forecasting model"] = [
        _table("Model", overall.sort("type", "wape"), kinds),
        element("p.note", "A wild value does not count for a model that left it out.")
        if has_wild
        else None,
    ]
    return element("div.explained", element("div", tabs("Error by", panels)), terms)


def _table(heading: str, rows: pl.DataFrame, kinds: list[str], most: int | None = None) -> Html:
    figures = {(row["label"], row["type"]): row for row in rows.to_dicts()}
    columns = [(kind, x) for kind in kinds for x in ("wape", "bias")]
    lines = (
        [
            [
                label_text(name),
                element("small.below", _FINALS[name]) if name in _FINALS else None,
            ],
            *(percent(figures.get((name, kind), {}).get(x)) for kind, x in columns),
        ]
        for name in rows["label"].unique(maintain_order=True)[:most]
    )
    headings = [f"{_TYPES[kind]}: {'off by' if x == 'wape' else 'bias'}" for kind, x in columns]
    return table([heading, *headings], lines)
