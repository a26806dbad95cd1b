"""What a series' page shows: its history, its published forecast, its order and its models."""

from typing import Any

import polars as pl

from nightcast.report.embedded.fits import Fits
from nightcast.report.embedded.reading import FIT, Reader, lists_of
from nightcast.report.embedded.shortening import all_shortened, shortened_by
from nightcast.report.labels import label_text
from nightcast.report.outlook import ORDER, combined, is_overridden
from nightcast.report.past import Past, is_closed
from nightcast.report.plain import TIME
from nightcast.report.ranking import explain_unusual, reasons_for
from nightcast.report.run import Row, Run

_SUM_DIGITS = 8


class SeriesPages:
    def __init__(self, run: Run, past: Past, chosen: pl.DataFrame) -> None:
        self._run, self._reader = run, Reader(run, chosen)
        reader = self._reader
        fitted = reader.read(run.scan("fitted"), TIME, "actual", "fitted", "residual", "innovation")
        self._fits = Fits(run, reader, fitted)
        drawn = fitted.filter(pl.int_range(pl.len(), 0, -1).over(FIT) <= run.drawn)
        drawn = self._marked(past.with_places(drawn), chosen)
        drawn = shortened_by(shortened_by(drawn, ["actual"], FIT), ["innovation"], FIT, digits=4)
        self._past = lists_of(reader.with_iso(drawn, TIME))
        self._finals = self._published(chosen)
        self._totals = reader.totals("final_totals", "value")
        self._orders: dict[int, Row] = {}
        if run.has("orders"):
            orders = reader.with_iso(chosen.select("rank", *ORDER).drop_nulls("order"), "arrives")
            self._orders = _by_rank(all_shortened(orders))

    def times(self, row: Row) -> list[str]:
        """Of the history that is drawn, and then of the forecasts."""
        return self._past_of(row)[TIME] + self._fits.times(row["rank"])

    def of(self, row: Row) -> dict[str, Any]:
        run, rank, past = self._run, row["rank"], self._past_of(row)
        optional = {
            "attributes": row["is_leaf"] and [label_text(row[x]) for x in run.attributes.values()],
            "isSum": not row["is_leaf"],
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
        found = run.anomalies().filter(pl.col("kind") != "late").with_columns(model=None)
        findings = read(found, TIME, "kind").drop("model")
        has_stockouts = bool(run.record["config"]["input"].get("stockout"))
        is_unscored = pl.col("residual").is_null() & pl.col("fitted").is_not_null()
        mark = pl.coalesce(
            pl.when(pl.col("actual").is_null()).then(pl.lit("missing")),
            pl.when(pl.col("tick") < pl.col("own_start")).then(pl.lit("borrowed")),
            "kind",
            pl.when("is_left_out").then(pl.lit("left_out")),
            pl.when(is_unscored & has_stockouts).then(pl.lit("sold_out")),
        )
        left_out = read(run.left_out(), TIME, "is_left_out")
        return (
            drawn.join(chosen.select("rank", "closed", "own_start"), "rank", maintain_order="left")
            .remove(is_closed())
            .join(findings, ["rank", TIME], "left", maintain_order="left")
            .join(left_out, [*FIT, TIME], "left", maintain_order="left")
            .select(*FIT, TIME, "actual", "innovation", mark=mark)
        )

    def _published(self, chosen: pl.DataFrame) -> dict[int, Row]:
        """Each series' published steps as lists, with the figures that sum them up."""
        run, bounds = self._run, self._reader.bounds
        steps = self._reader.read(run.published(), "h", "comment", "value", "baseline", *bounds)
        before = pl.sum("baseline") if run.is_amount else pl.mean("baseline")
        sums = steps.group_by("rank").agg(
            before=pl.when(before.is_finite()).then(before),
            steps_soon=(pl.col("h") <= run.clock.soon).sum(),
        )
        figures = chosen.group_by("rank", "is_current").agg(**combined(run, chosen))
        sums = all_shortened(sums.join(figures, "rank"), _SUM_DIGITS)
        steps = steps.with_columns(is_moved=is_overridden()).drop("h", "baseline")
        lists = shortened_by(steps, ["value", *bounds], FIT).group_by(FIT).agg(pl.all())
        return _by_rank(lists.join(sums, "rank"))

    def _final(self, rank: int, final: Row) -> dict[str, Any]:
        """Its steps are embedded only if an override has made them differ from the model's."""
        names = ["soon", "total", "soon_revenue", "total_revenue", "steps_soon"]
        if final["is_current"]:  # any other series' forecast does not follow the table's last steps
            names += ["last", "gappy"]
        facts = {name: final[name] for name in names if name in final}
        facts["fit"] = self._run.models.index(final["model"])
        if not any(final["is_moved"]):
            return facts
        return facts | {
            "before": final["before"],
            "mean": final["value"],
            "bands": self._reader.bands(final),
            "comments": final["comment"],
            "moved": final["is_moved"],
            "totals": self._totals[rank, final["model"]] or None,
        }


def _by_rank(rows: pl.DataFrame) -> dict[int, Row]:
    return {row.pop("rank"): row for row in rows.iter_rows(named=True)}
