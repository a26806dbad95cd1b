"""The banner at the top: whether tonight's run needs anybody to do anything."""

import polars as pl

from nightcast.report.labels import counted
from nightcast.report.markup import Content, Html, element, section
from nightcast.report.overrides import accounts_of
from nightcast.report.ranking import REASONS
from nightcast.report.run import Run
from nightcast.report.sections.night import change_counts, gate_texts


def verdict(run: Run, ranked: pl.DataFrame) -> Html:
    flagged, troubles = ranked.filter("flagged"), _troubles(run, ranked)
    count = run.count_text(flagged)
    mood, title = ("alarm", "Something to check") if troubles else ("calm", "Nothing to act on")
    said: list[Content] = [*troubles]
    if ranked["is_urgent"].any():
        mood, title = "alarm", f"{count} need{'s' * (flagged.height == 1)} attention"
        said.insert(0, _link(_reasons(flagged), "#attention"))
    elif flagged.height:
        said.append(_link(f"{count} worth a glance.", "#attention"))
    if run.record["outcome"] != "published":
        mood, title = "held", "Held back: this forecast was not published"
        said.insert(0, _tripped(run))
    if (recovered := ranked.filter("recovered")).height and mood == "calm":
        said.append(_link(f"{run.count_text(recovered)} already back to normal.", "#attention"))
    if vanished := change_counts(run).get("vanished"):
        said.append(f"{counted(vanished, 'series')} left the data since the last run.")
    story = [[element("span", each), " "] for each in said] or "The forecast is published."
    sign = element("span.mark", "\N{CHECK MARK}" if mood == "calm" else "!", aria_hidden="true")
    words = element("div", element("h2", title), element("p", story))
    return section("verdict", None, element(f"div.banner.{mood}", sign, words))


def _troubles(run: Run, ranked: pl.DataFrame) -> list[Html]:
    """What a planner asked for and did not get."""
    links = []
    if doubted := sum("warning" in account for account in accounts_of(run)):
        links.append(_link(f"{counted(doubted, 'override')} with a warning.", "#overrides"))
    if lacking := ranked["is_unordered"].sum():
        links.append(
            _link(f"{lacking:,} series with no order.", "#series", data_reason="unordered")
        )
    return links


def _link(text: str, target: str, **attributes: str) -> Html:
    return element("a", text, href=target, **attributes)


def _reasons(flagged: pl.DataFrame) -> str:
    """Of the leaves, if any is flagged: a sum's finding is mostly theirs over again."""
    rows = flagged.filter("is_leaf") if flagged["is_leaf"].any() else flagged
    counts = ((rows[reason.name].sum(), reason.label.lower()) for reason in REASONS)
    return ", ".join(f"{count:,} {label}" for count, label in counts if count) + "."


def _tripped(run: Run) -> str:
    gates = (gate_texts(gate) for gate in run.record["gates"] if not gate["passed"])
    said = [f"{label}: {value}, where the limit is {limit}." for label, value, limit in gates]
    if run.record["previous_run_id"]:
        said.append("Readers still see the last published forecast.")
    return " ".join(said)
