"""The statistician's part: the leaderboard, coverage, error by horizon, the track record."""

import polars as pl

from nightcast.report.labels import (
    counted,
    level_text,
    level_value,
    outer_levels,
    score,
    share,
)
from nightcast.report.markup import Html, card, element, section, table, to_json
from nightcast.report.run import Run, collect
from nightcast.report.scoring import errors_by_step, means
from nightcast.report.sections.terms import INSIDE, explained

_NO_BACKTEST = "This needs a backtest. Set accuracy.origins to 1 or more."


def models(run: Run) -> Html:
    cards = [_leaderboard(run), _coverage(run), _by_horizon(run), _track_record(run)]
    cards += [_totals(run)] if run.has("backtest_totals") else []
    cards += [_by_level(run)] if run.hierarchy else []
    note = "The leaderboard and the coverage weigh every level. The other errors are of the lowest."
    lead = element("p.note", note) if run.hierarchy else None
    return section("models", "The models in detail", lead, element("div.cards.two", cards))


def _leaderboard(run: Run) -> Html:
    lead = (
        "Means over the series, on the data that the models were fitted to. These favour a model "
        "that overfits, so none is ranked. Set accuracy.origins to 1 or more to compare them."
    )
    headings = ["Model", "MASE", "RMSSE", "sMAPE"]
    if run.origins:
        lead = (
            f"Means over the series, on points held out at {counted(run.origins, 'origin')}. "
            "Lower is better."
        )
        headings.append("Skill")
    for row in run.leaderboard.iter_rows(named=True):
        if count := row.get("n_set_aside"):
            lead += f" {counted(count, 'wild value')} did not count for {row['model']}."
    rows = [
        [
            *(_model(run, row["model"]), score(row["mase"]), score(row["rmsse"])),
            *(score(row["smape"], 2), share(row["skill"])),
        ][: len(headings)]
        for row in run.leaderboard.iter_rows(named=True)
    ]
    title = "Leaderboard" if run.origins else "Training accuracy"
    return card(title, lead, table(headings, rows), explained(*headings[1:]))


def _coverage(run: Run) -> Html:
    title, levels = "Interval coverage", outer_levels(run.levels)
    if not run.origins:
        return card(title, _NO_BACKTEST)
    if not levels:
        return card(title, "This run has no intervals. Set forecast.levels.")
    rows = (
        [_model(run, row["model"]), *(_gauge(row[f"coverage_{each}"], each) for each in levels)]
        for row in run.leaderboard.iter_rows(named=True)
    )
    headings = ["Model", *(f"{level_text(level)} interval" for level in levels)]
    lead = "The share of held-out actuals inside each interval. The upright line is its promise."
    return card(title, lead, table(headings, rows, texts=len(headings)))


def _totals(run: Run) -> Html:
    levels, actual = outer_levels(run.levels), pl.col("actual")
    error = (pl.col("mean") - actual).abs().sum() / actual.abs().sum()
    scored = collect(
        run.scan("backtest_totals")
        .filter(run.is_leaf)
        .drop_nulls("actual")
        .group_by("model", "over")
        .agg(
            pl.len(),
            pl.when(error.is_finite()).then(error),
            *(actual.is_between(f"lo_{k}", f"hi_{k}").mean().alias(f"in_{k}") for k in levels),
        )
        .sort("over", "mean", "model")
    )
    rows = (
        [_model(run, model), over, f"{spans:,}", *map(share, shares)]
        for model, over, spans, *shares in scored.iter_rows()
    )
    headings = ["Model", "Over", "Spans", "Error", *(f"In {level_text(k)}" for k in levels)]
    lead = "Totals in the backtest. The error is absolute, as a share of what they came to."
    terms = explained(*[INSIDE] * bool(levels))
    return card("Totals", lead, table(headings, rows, texts=2), terms)


def _gauge(covered: float | None, level: str) -> Html:
    bar = element("i", style=f"width:{covered or 0:.1%}")
    promise = element("b", style=f"left:{level_value(level)}%")
    return element("div.gauge", element("span", share(covered)), element("div", bar, promise))


def _by_horizon(run: Run) -> Html:
    title = "Error by horizon"
    if not run.origins:
        return card(title, _NO_BACKTEST)
    errors = errors_by_step(run, "backtest")
    if not errors["count_mase"].sum():
        return card(title, "No series was long and varied enough to score.")
    chart = _horizon_chart(run, errors, title)
    return card(title, "MASE in the backtest, by steps ahead.", chart, explained("MASE"))


def _track_record(run: Run) -> Html:
    title, levels = "Track record", outer_levels(run.levels)
    errors = errors_by_step(run, "track_record")
    if errors.is_empty():
        return card(
            title,
            "Nothing to score yet. As actuals arrive, this compares them with the forecasts "
            "that earlier runs published.",
        )
    rows = (
        [
            *(_model(run, row["model"]), f"{row['points']:,}", score(row["mase"])),
            *(score(row["smape"], 2), *(share(row[f"coverage_{level}"]) for level in levels)),
        ]
        for row in means(errors, "model").sort("mase", nulls_last=True).iter_rows(named=True)
    )
    headings = ["Model", "Points", "MASE", "sMAPE", *(f"In {level_text(k)}" for k in levels)]
    lead = "What earlier runs published, against the actuals that have since arrived."
    steps = errors.filter(pl.col("count_mase") > 0)["h"].n_unique()
    chart = [element("h4", "MASE by steps ahead"), _horizon_chart(run, errors, title, height=120)]
    terms = explained("MASE", "sMAPE", *[INSIDE] * bool(levels))
    return card(title, lead, table(headings, rows), chart if steps > 1 else None, terms)


def _by_level(run: Run) -> Html:
    assert run.hierarchy is not None
    measures = {"base_rmsse": "RMSSE before reconciling", "rmsse": "RMSSE", "mase": "MASE"}
    measures = {name: text for name, text in measures.items() if name in run.summary.columns}
    levels = run.summary.drop_nulls("level").with_columns(first=pl.col("level").is_first_distinct())
    rows = (
        [
            *(row["level"] if row["first"] else None, _model(run, row["model"])),
            *(f"{row['series']:,}", *(score(row[name]) for name in measures)),
        ]
        for row in levels.iter_rows(named=True)
    )
    headings = ["Level", "Model", "Series", *measures.values()]
    lead = f"Structure: {run.hierarchy.structure}. Method: {run.hierarchy.method}."
    body = table(headings, rows, texts=2), explained("RMSSE", "MASE")
    return element("div.wide", card("Accuracy by level", lead, body))


def _horizon_chart(run: Run, errors: pl.DataFrame, title: str, height: int = 200) -> Html:
    """A place for the script to draw in, which holds the figures."""
    mase = {(row["model"], row["h"]): row["mase"] for row in means(errors, "model", "h").to_dicts()}
    steps = range(1, max(step for _, step in mase) + 1)
    lines = [[mase.get((model, step)) for step in steps] for model in run.models]
    label = f"{title}: MASE by steps ahead"
    return element("div.chart", data_lines=to_json(lines), data_height=height, data_label=label)


def _model(run: Run, name: str) -> Html:
    """The track record may hold a model that the config no longer has."""
    place = run.models.index(name) if name in run.models else ""
    return element("span.model", name, data_model=place)
