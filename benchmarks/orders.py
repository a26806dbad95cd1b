"""What the orders cost on VN2, the service that they give on M5, and what they add to its night.

python benchmarks/orders.py [vn2 | service | night] [--weeks-back 0] [--horizon 8]
"""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

import nightcast as nc
from business import M5, TASKS, in_a_child
from nightcast.workflow.fitting.context import Origin
from nightcast.workflow.orders.policy import Orders, Outlooks, orders_for, orders_over
from nightcast.workflow.orders.replay import Shelf, outlooks_of, review
from nightcast.workflow.orders.terms import Terms
from panels import read
from races import write_config, write_night
from scale import run

VN2, VN2_WEEKS = Terms(lead_time=2, review=1, holding_cost=0.2, shortage_cost=1.0), 26
M5_TERMS, M5_CYCLES = {"lead_time": 3, "review": 7}, 12


def one_step_rule(outlooks: Outlooks, arrivals: np.ndarray, terms: Sequence[Terms]) -> Orders:
    """The cheapest order for the week of its arrival alone: the 5/6 quantile of what that lacks."""
    return orders_over(np.full(len(terms), VN2.cover), outlooks, arrivals, terms)


@np.errstate(all="ignore")
def vn2(arguments: argparse.Namespace) -> None:
    """As `order_replay`, but with two policies on each forecast."""
    if (rows := read("vn2")) is None:
        return
    rows = rows.filter(
        pl.col("date") <= pl.col("date").unique().top_k(arguments.weeks_back + 1).min()
    )
    attributes = rows.drop("id", "date", "y", "out_of_stock").columns
    panel = nc.Panel(rows, "id", "date", "y", attributes=attributes, jobs=arguments.jobs)
    mable = panel.model(auto=nc.Auto()).with_horizon(arguments.horizon)
    solver, data = mable._solver, mable._data
    shelves = {
        policy: [Shelf.of(data, row, VN2, VN2_WEEKS) for row in range(data.count)]
        for policy in (orders_for, one_step_rule)
    }
    for cut in reversed(VN2.past_reviews(VN2_WEEKS)):
        pooled, *chunks = solver.published(mable._plan, Origin(cut))
        first = 0
        for fits, forecasts in zip(*chunks, strict=True):
            outlooks = outlooks_of(fits, forecasts, "auto", pooled)
            for policy, own in shelves.items():
                review(own[first : first + fits.data.count], cut, outlooks, policy)
            first += fits.data.count
    ours, theirs = (sum(each.scores()["cost"] for each in own) for own in shelves.values())
    print(f"VN2: {ours:,.0f}, and {theirs:,.0f} by the one-step rule: {1 - ours / theirs:.1%} less")


def service(arguments: argparse.Namespace) -> None:
    if (rows := read("panels/m5")) is None:
        return
    rows = rows.filter(store_id="CA_1")
    panel = nc.Panel(
        rows, "item_id", "date", "y", attributes=["dept_id", "cat_id"], jobs=arguments.jobs
    )
    mable = panel.model(auto=nc.Auto(regressors=M5)).with_horizon(sum(M5_TERMS.values()))
    replay = mable.order_replay(M5_CYCLES, service=0.95, **M5_TERMS)
    # An item is classed by its sales before the replay, since a lucky run would select itself.
    before = pl.col("y").sort_by("date").reverse().slice(7 * (M5_CYCLES + 2), 91).mean()
    replay = replay.join(rows.group_by("item_id").agg(sells_daily=before >= 1), "item_id")
    met = (pl.col("service") * pl.col("cycles")).sum() / pl.sum("cycles")
    print(replay.group_by("sells_daily").agg(pl.len(), met, pl.mean("fill_rate", "mean_stock")))


def night(_: argparse.Namespace) -> None:
    if (rows := read("panels/m5")) is None:
        return
    task = TASKS["m5"]
    stock = rows.group_by(task.key).agg(on_hand=pl.col("y").sort_by("date").tail(35).head(7).sum())
    del rows
    terms = ["orders.stock=stock.csv", *(f"orders.{x}={y}" for x, y in M5_TERMS.items())]
    aims = {
        "a service level": ["orders.service=0.95"],
        "costs": ["orders.holding_cost=0.02", "orders.shortage_cost=1"],
    }
    with tempfile.TemporaryDirectory() as folder:
        project = Path(folder)
        stock.write_csv(project / "stock.csv")
        write_config(task, project, "auto")
        in_a_child(write_night, task, project, 0)
        plain = run(project, "plain", "forecast.final=auto").seconds
        for k, (name, aim) in enumerate(aims.items()):
            seconds = run(project, f"out{k}", "forecast.final=auto", *terms, *aim).seconds
            added = seconds / plain - 1
            print(f"M5 for {name}: {seconds:.0f} s, and {plain:.0f} s without: {added:.0%} more")


if __name__ == "__main__":
    measures = {each.__name__: each for each in (vn2, service, night)}
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", default=list(measures))
    parser.add_argument("--weeks-back", type=int, default=0, help="end VN2 so many weeks earlier")
    parser.add_argument("--horizon", type=int, default=8, help="of VN2's forecasts")
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_args()
    for name in given.names:
        measures[name](given)
