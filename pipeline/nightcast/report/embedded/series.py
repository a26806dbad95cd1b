"""What a series' page shows: its history, its published forecast, its order and its models."""

from typing import Any

import polars as pl

from nightcast.report.embedded.fits import Fits
from nightcast.report.embedded.reading import FIT, Reader, lists_of
from nightcast.report.embedded.shortening import all_shortened, shortened_by
from nightcast.report.labels import label_text
from nightcast.report.outlook import IS_OVERRIDDEN, as_one, combined
from nightcast.report.plain import TIME
from nightcast.report.ranking import explain_unusual, reasons_for
from nightcast.report.run import Row, Run
from nightcast.report.steps import IS_BORROWED, IS_CLOSED, Steps

_SUMS = ("soon", "total", "soon_revenue", "total_revenue", "last", "gappy", "passed", "steps_soon")
_ORDER = ("order", "arrives", "on_hand", "incoming", "demand", "stockout_risk", "note")
_SUM_DIGITS = 8


class SeriesPages:
    def __init__(self, run: Run, steps: Steps, chosen: pl.DataFrame) -> None:
        self._run, self._reader = run, Reader(run, chosen)
        reader = self._reader
        fitted = reader.read(run.scan("fitted"), TIME, "actual", "fitted", "residual", "innovation")
        self._fits = Fits(run, reader, fitted)
        drawn = fitted.filter(pl.int_range(pl.len(), 0, -1).over(FIT) <= run.drawn)
        drawn = self._marked(steps.with_places(drawn), chosen)
        drawn = shortened_by(shortened_by(drawn, ["actual"], FIT), ["innovation"], FIT, digits=4)
        self._past = lists_of(reader.with_iso(drawn, TIME))
        self._finals = self._published(steps, chosen)
        self._totals = reader.totals("final_totals", "value")
        self._orders: dict[int, Row] = {}
        if run.has("orders"):
            orders = reader.read(run.keyed("orders"), *_ORDER, by=["rank"])
            self._orders = _by_rank(all_shortened(reader.with_iso(orders, "arrives"), _SUM_DIGITS))

    def times(self, row: Row) -> list[str]:
        """Of the history that is drawn, and then of the forecasts."""
        return self._past_of(row)[TIME] + self._fits.times(row["rank"])

    def of(self, row: Row) -> dict[str, Any]:
        run, rank, past = self._run, row["rank"], self._past_of(row)
        optional = {
            "attributes": row["is_leaf"] and [label_text(row[x]) for x in run.attributes.values()],
            "marks": [[place, mark] for place, mark in enumerate(past["mark"]) if mark],
            "recovered": row["worst_over"] and explain_unusual(run, row, "over"),
            "final": rank in self._finals and self._final(rank, self._finals[rank]),
            "order": self._orders.get(rank),
        }
        return {
            "rank": rank,
            "name": run.series_name(row),
            "keys": run.key_texts(row),
            "link": run.link(row),
            "reasons": {reason.name: reason.explain(run, row) for reason in reasons_for(row)},
            "actual": past["actual"],
            "fits": [
                self._fits.of((rank, model)) | {"residuals": self._past[rank, model]["innovation"]}
                for model in run.models
            ],
            **{name: part for name, part in optional.items() if part},
        }

    def _past_of(self, row: Row) -> Row:
        """As the model of the published forecast saw it."""
        return self._past[row["rank"], row["model"] or self._run.leader]

    def _marked(self, drawn: pl.DataFrame, chosen: pl.DataFrame) -> pl.DataFrame:
        """With a `mark` on each point that calls for one. Closed times go, as in the forecast."""
        run, read = self._run, self._reader.read
        found = run.anomalies().filter(pl.col("kind") != "late")
        findings = read(found, TIME, "kind", by=["rank"])
        has_stockouts = bool(run.record["config"]["input"].get("stockout"))
        is_unscored = pl.col("residual").is_null() & pl.col("fitted").is_not_null()
        mark = pl.coalesce(
            pl.when(pl.col("actual").is_null()).then(pl.lit("missing")),
            pl.when(IS_BORROWED).then(pl.lit("borrowed")),
            "kind",
            pl.when("is_left_out").then(pl.lit("left_out")),
            pl.when(is_unscored & has_stockouts).then(pl.lit("sold_out")),
        )
        left_out = read(run.left_out(), TIME, "is_left_out")
        return (
            drawn.join(chosen.select("rank", "closed", "own_start"), "rank", maintain_order="left")
            .remove(IS_CLOSED)
            .join(findings, ["rank", TIME], "left", maintain_order="left")
            .join(left_out, [*FIT, TIME], "left", maintain_order="left")
            .select(*FIT, TIME, "actual", "innovation", mark=mark)
        )

    def _published(self, steps: Steps, chosen: pl.DataFrame) -> dict[int, Row]:
        """Each series' published steps as lists, with the figures that sum them up."""
        run, bounds = self._run, self._reader.bounds
        rows = self._reader.read(steps.ahead(), "comment", "value", "baseline", *bounds)
        sums = chosen.group_by("rank").agg(
            **combined(run, "soon", "total"),
            # The steps of `soon` follow those that the table's last time has already passed.
            passed=(pl.col("total_count") - pl.col("ahead_count")).first(),
            steps_soon=pl.first("soon_count"),
        )
        sums = sums.join(rows.group_by("rank").agg(before=as_one(self._run, "baseline")), "rank")
        lists = shortened_by(rows, ["value", *bounds], FIT).group_by(FIT).agg("value", *bounds)
        lists = lists.join(self._spells(rows), "rank", "left")
        return _by_rank(lists.join(all_shortened(sums, _SUM_DIGITS), "rank"))

    def _spells(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Each series' `overrides`: the stretches of steps that were changed under one comment."""
        spell = pl.struct("rank", "comment", is_moved=IS_OVERRIDDEN).rle_id()
        rows = rows.with_columns(place=pl.int_range(pl.len()).over("rank"), spell=spell)
        spells = (
            rows.filter(IS_OVERRIDDEN)
            .group_by("rank", "spell", "comment", maintain_order=True)
            .agg(
                first=pl.min("place"),
                last=pl.max("place"),
                before=as_one(self._run, "baseline"),
                after=as_one(self._run, "value"),
            )
        )
        spells = all_shortened(spells, _SUM_DIGITS)
        return spells.group_by("rank").agg(overrides=pl.struct(pl.exclude("rank", "spell")))

    def _final(self, rank: int, final: Row) -> dict[str, Any]:
        """Its steps are embedded only if an override has made them differ from the model's."""
        facts = {name: final[name] for name in _SUMS if name in final}
        facts["fit"] = self._run.models.index(final["model"])
        if not final["overrides"]:
            return facts
        return facts | {
            "before": final["before"],
            "mean": final["value"],
            "bands": self._reader.bands(final),
            "overrides": final["overrides"],
            "totals": self._totals[rank, final["model"]] or None,
        }


def _by_rank(rows: pl.DataFrame) -> dict[int, Row]:
    return {row.pop("rank"): row for row in rows.iter_rows(named=True)}
