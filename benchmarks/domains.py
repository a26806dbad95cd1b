"""Accuracy on real tasks from many fields, beside Chronos-2.

    python benchmarks/domains.py chronos pretrained auto auto-with-chronos
    python benchmarks/domains.py auto --set domains
    python benchmarks/domains.py pretrained --development --tasks wind --windows 5

The set `wider` has 16 tasks. The 22 of `domains` guided the generator of `pretrained`'s examples.
The development windows are those just before the test windows. No figure is recorded for them, so
there a kind is compared with `chronos` if that is run too, and otherwise with seasonal naive.
Choose on those, and keep the test windows for last.
"""

import argparse
import json
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

import nightcast as nc
from nightcast.workflow.chronos.kind import forget
from panels import DATA

DECILES = np.arange(1, 10) / 10
BOUNDS = ["lo_80", "lo_60", "lo_40", "lo_20", "median", "hi_20", "hi_40", "hi_60", "hi_80"]
KINDS = {"auto": nc.Auto, "boost": nc.Boost, "pretrained": nc.Pretrained, "chronos": nc.Chronos}
WITH_CHRONOS = "auto-with-chronos"
# Where the benchmark's seasonal naive repeats another cycle than the one that scales its errors.
NAIVE_LAGS = {"fred_md": 12, "fred_qd": 4, "jena_weather_1d": 7}


class Window(NamedTuple):
    past: pl.DataFrame
    ahead: pl.DataFrame  # with each series' scale


class Score(NamedTuple):
    loss: float
    coverage: float
    seconds: float


@dataclass(frozen=True)
class Task:
    name: str
    about: dict
    folder: Path

    @property
    def is_within_a_day(self) -> bool:
        return self.about["interval"][-1] in "mh"

    @property
    def chronos_2(self) -> float:
        """Its recorded loss on the test windows."""
        return self.about.get("published", self.about)["chronos_2"]

    @property
    def past(self) -> list[str]:
        """The past regressors. Those of `domains` are left out, as in its recorded figures."""
        return self.about["past"] if self.folder.name == "wider" else []

    def models(self, kind: str) -> dict:
        """The one to score is `m`."""
        known = {"regressors": self.about["known"]}
        both = known | {"past_regressors": self.past}
        if kind == WITH_CHRONOS:
            return {"m": nc.Auto(**both, members="chronos"), "chronos": nc.Chronos(**both)}
        return {"m": KINDS[kind](**known if kind == "boost" else both)}

    def windows(self, development: bool, most: int | None) -> Iterator[Window]:
        """The latest first. Development windows leave a third of the history before them."""
        horizon, count, known = (self.about[key] for key in ("horizon", "windows", "known"))
        rows = pl.read_parquet(self.folder / f"{self.name}.parquet").sort("id", "date")
        rows = rows.with_columns(pl.col(known).forward_fill().over("id"))
        left = (pl.len() - pl.int_range(pl.len())).over("id")
        skipped = count * horizon if development else 0
        room = (rows.height // self.about["series"] - skipped) * 2 // 3
        for k in range(min(most or count, count, room // horizon if development else count)):
            end = skipped + k * horizon
            past = rows.filter(left > end + horizon)
            past = past.filter(pl.col("y").is_not_null().any().over("id"))
            scales = past.group_by("id").agg(scale=pl.col("y").diff(self.about["lag"]).abs().mean())
            ahead = rows.filter(left > end, left <= end + horizon).join(scales, on="id")
            yield Window(past, ahead)

    def seasonal_naive_mase(self, windows: list[Window]) -> float:
        lags = (lag for start, lag in NAIVE_LAGS.items() if self.name.startswith(start))
        lag, errors = next(lags, self.about["lag"]), []
        for past, ahead in windows:
            last = past.group_by("id").agg(last=pl.col("y").forward_fill().tail(lag))
            slot = (pl.col("date").rank("ordinal").over("id") - 1) % lag
            naive = ahead.join(last, on="id").with_columns(naive=pl.col("last").list.get(slot))
            errors.append(_scaled(naive, (pl.col("y") - pl.col("naive")).abs()))
        return float(np.mean(errors))

    def score(self, kind: str, windows: list[Window]) -> Score:
        known, labels, y = self.about["known"], self.about.get("attributes", []), pl.col("y")
        misses = [(y - pl.col(bound), level) for bound, level in zip(BOUNDS, DECILES, strict=True)]
        loss = 2 * pl.mean_horizontal(pl.max_horizontal(p * e, (p - 1) * e) for e, p in misses)
        losses, coverages, started = [], [], time.process_time()
        for past, ahead in windows:
            forget()  # or else it would be spared the passes that an earlier forecast paid for
            panel = nc.Panel(past, "id", "date", "y", common_end=True, jobs=1, attributes=labels)
            forecasts = panel.model(**self.models(kind)).forecast(
                self.about["horizon"],
                levels=[20, 40, 60, 80],
                future=ahead.select("id", "date", *known) if known else None,
            )
            # A time that is taken as closed has no row, and counts as a forecast of zero.
            rows = ahead.drop_nulls("y").join(
                forecasts.filter(model="m"), on=["id", "date"], how="left"
            )
            rows = rows.with_columns(pl.col(BOUNDS).fill_null(0))
            is_scaled = self.about["metric"] == "SQL"
            losses.append(_scaled(rows, loss) if is_scaled else _share(rows, loss))
            coverages.append(rows.select(y.is_between("lo_80", "hi_80").mean()).item())
        return Score(np.mean(losses), np.mean(coverages), time.process_time() - started)


def _scaled(rows: pl.DataFrame, loss: pl.Expr) -> float:
    by_series = (
        rows.filter(pl.col("scale") > 0).group_by("id").agg(loss=(loss / pl.col("scale")).mean())
    )
    return by_series["loss"].mean()


def _share(rows: pl.DataFrame, loss: pl.Expr) -> float:
    return rows.select(loss.sum() / pl.col("y").abs().sum()).item()


def _geometric_mean(ratios: list[float]) -> str:
    return f"{np.exp(np.mean(np.log(ratios))):.3f}" if ratios else "none"


def report(
    kind: str, tasks: list[Task], development: bool, most: int | None, chronos: dict[str, Score]
) -> dict[str, Score]:
    """`chronos` has that kind's scores by task, if it has been run."""
    is_recorded = not (development or most)
    against = "Chronos-2" if is_recorded else "chronos" if chronos else "seasonal naive's MASE"
    print(f"\n{kind}, against {against}")
    heads = f"{'task':22}{'loss':>9}{'ratio':>8}{'in 80%':>8}{'CPU s':>8}"
    has_harness = is_recorded and "seasonal_naive_mase" in tasks[0].about
    print(heads + f"{'CPU ratio':>11}" * bool(chronos) + f"{'harness':>9}" * has_harness)
    ratios, scores = {}, {}
    for task in tasks:
        windows = [each for each in task.windows(development, most) if each.ahead["y"].count()]
        if not windows:
            continue
        score = scores[task.name] = task.score(kind, windows)
        if is_recorded:
            base = task.chronos_2
        else:
            base = chronos[task.name].loss if chronos else task.seasonal_naive_mase(windows)
        ratios[task.name] = score.loss / base
        line = f"{task.name:22}{score.loss:9.4f}{ratios[task.name]:8.3f}{score.coverage:8.1%}"
        line += f"{score.seconds:8.1f}"
        if chronos:
            line += f"{score.seconds / chronos[task.name].seconds:11.2f}"
        if has_harness:
            line += f"{task.seasonal_naive_mase(windows) / task.about['seasonal_naive_mase']:9.3f}"
        print(line, flush=True)
    quick = [ratios[task.name] for task in tasks if task.is_within_a_day and task.name in ratios]
    seconds, of_chronos = (sum(x.seconds for x in each.values()) for each in (scores, chronos))
    print(
        f"Geometric mean {_geometric_mean(list(ratios.values()))}; within a day "
        f"{_geometric_mean(quick)}; worst {max(ratios.values()):.3f}; in 80% "
        f"{np.mean([each.coverage for each in scores.values()]):.1%}; {seconds:.0f} CPU seconds"
        + (f", {seconds / of_chronos:.2f} of chronos's" if chronos else "")
    )
    return scores


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kinds", nargs="+", choices=[*KINDS, WITH_CHRONOS])
    parser.add_argument("--set", choices=["wider", "domains"], default="wider")
    parser.add_argument("--development", action="store_true", help="the windows before the test's")
    parser.add_argument("--tasks", nargs="+", default=[""], help="the starts of their names")
    parser.add_argument("--windows", type=int, help="only so many of the latest")
    asked = parser.parse_args()
    path = DATA / asked.set / "tasks.json"
    if not path.exists():
        print(f"Skipped: {path} is not there.")
        return
    tasks = [Task(name, about, path.parent) for name, about in json.loads(path.read_text()).items()]
    if not (tasks := [task for task in tasks if task.name.startswith(tuple(asked.tasks))]):
        parser.error(f"{asked.set} has no such task")
    if {"chronos", WITH_CHRONOS} & set(asked.kinds):
        nc.Chronos().load()  # so that no task's time includes it
    chronos: dict[str, Score] = {}
    for kind in sorted(asked.kinds, key=lambda kind: kind != "chronos"):
        scores = report(kind, tasks, asked.development, asked.windows, chronos)
        chronos = scores if kind == "chronos" else chronos


if __name__ == "__main__":
    main()
