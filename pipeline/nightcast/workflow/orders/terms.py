"""Each series' terms of ordering, from the options and from the attributes that they name."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from nightcast.errors import InputError
from nightcast.hints import suggest
from nightcast.numerics.jit import Floats
from nightcast.numerics.ragged import Mask
from nightcast.series import PanelData
from nightcast.series.keys import label
from nightcast.series.structure import HierarchyOptions, leaf_keys
from nightcast.workflow.final.roster import are_leaves
from nightcast.workflow.forecasting.spans import MOST_STEPS
from nightcast.workflow.plan import ORDER_FIGURES, OrderOptions, Plan


class Terms(NamedTuple):
    lead_time: int
    review: int
    pack: float = 1.0
    minimum: float = 0.0
    service: float | None = None
    holding_cost: float | None = None
    shortage_cost: float | None = None

    @property
    def cover(self) -> int:
        """The steps until the next order arrives."""
        return self.lead_time + self.review

    def past_reviews(self, count: int) -> range:
        """The latest whose orders' cycles are over, each by the number of steps that follow it."""
        latest = self.review * math.ceil(self.cover / self.review)
        return range(latest, latest + count * self.review, self.review)


def are_ordered_for(data: PanelData, hierarchy: HierarchyOptions | None) -> Mask:
    """Neither a hierarchy's sums, nor series that are stale or have been replaced."""
    return ~data.skipped & are_leaves(data.keys, hierarchy)


def own_keys(data: PanelData, hierarchy: HierarchyOptions | None) -> pl.DataFrame:
    """As the user's files have them."""
    keys, names = data.keys, leaf_keys(data.keys.columns, hierarchy, data.attribute_history)
    return pl.DataFrame([keys[each].alias(name) for name, each in names.items()]) if names else keys


def terms_of(
    options: OrderOptions, attributes: Mapping[str, pl.Series], wanted: Mask
) -> list[Terms | str]:
    """For each series that is wanted, its terms or else why it has none."""
    figures = {name: x[wanted] for name, x in _figures(options, attributes, len(wanted)).items()}

    def of_series(row: dict[str, float]) -> Terms | str:
        for name in (name for name, figure in row.items() if math.isnan(figure)):
            return f"Its {getattr(options, name)!r} is not a number. Fill that attribute in."
        return Terms(math.ceil(row.pop("lead_time")), math.ceil(row.pop("review")), **row)

    return list(map(of_series, pl.DataFrame(figures).iter_rows(named=True)))


def check_terms(data: PanelData, plan: Plan, options: OrderOptions) -> list[Terms | str]:
    """Those of the series that are ordered for, unless one of them cannot be worked with."""
    wanted, attributes = are_ordered_for(data, plan.hierarchy), data.attributes
    keys, horizon = own_keys(data, plan.hierarchy), plan.forecast.steps(data.calendar)
    for name, attribute in options.attributes.items():
        if attribute not in attributes:
            raise InputError(
                f"[orders] {name} is {attribute!r}, which is no attribute. Give a number, or add "
                f"that column to input.attributes. {suggest(attribute, attributes)}".strip()
            )
    figures = _figures(options, attributes, data.count)
    for name, attribute in options.attributes.items():
        is_allowed, allowed = ORDER_FIGURES[name]
        is_wrong = wanted & ~np.isnan(figures[name]) & ~is_allowed(figures[name])
        for row in np.flatnonzero(is_wrong)[:1]:
            raise InputError(
                f"[orders] {name} must be {allowed}, but {label(keys, row)} has "
                f"{figures[name][row]:g} in {attribute!r}. Correct it."
            )
    if horizon > MOST_STEPS:
        raise InputError(f"[orders] needs a horizon of at most {MOST_STEPS:,} steps. Shorten it.")
    lead_time, review = np.ceil(figures["lead_time"]), np.ceil(figures["review"])
    cover = np.where(wanted, np.nan_to_num(lead_time + review), 0)
    if cover[row := int(cover.argmax())] > horizon:
        whose = f" of {label(keys, row)}" * bool({"lead_time", "review"} & {*options.attributes})
        raise InputError(
            f"[orders] The lead_time{whose} is {lead_time[row]:g} and the review is "
            f"{review[row]:g}, so an order must last until step {cover[row]:g}. The horizon is "
            f"{horizon}. Raise it to {cover[row]:g} or more."
        )
    return terms_of(options, attributes, wanted)


def _figures(
    options: OrderOptions, attributes: Mapping[str, pl.Series], count: int
) -> dict[str, Floats]:
    """NaN where an attribute holds no number. But an empty minimum is none."""

    def of_option(name: str, given: float | str) -> Floats:
        if not isinstance(given, str):
            return np.full(count, float(given))
        texts = attributes[given].alias("").cast(pl.String).str.strip_chars()
        texts = texts.replace(["", "NaN"], None).fill_null("0" if name == "minimum" else "")
        numbers = texts.str.replace(",", ".").cast(pl.Float64, strict=False).to_numpy()
        return np.where(np.isfinite(numbers), numbers, np.nan)

    given = {name: getattr(options, name) for name in ORDER_FIGURES}
    return {name: of_option(name, each) for name, each in given.items() if each is not None}
