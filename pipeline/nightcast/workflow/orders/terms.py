"""Each series' terms of ordering, from the options and from the attributes that they name."""

import math
from collections.abc import Mapping, Sequence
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
from nightcast.workflow.plan import ORDER_FIGURES, OrderOptions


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


class Listing(NamedTuple):
    """What ordering needs to know of some series, short of their values."""

    keys: pl.DataFrame  # as the user's files have them
    is_leaf: Mask
    skipped: Mask
    attributes: Mapping[str, pl.Series] = {}
    formerly: pl.Series | None = None

    @classmethod
    def of(cls, data: PanelData, hierarchy: HierarchyOptions | None) -> "Listing":
        names = leaf_keys(data.keys.columns, hierarchy, data.attribute_history)
        keys = pl.DataFrame([data.keys[each].alias(name) for name, each in names.items()])
        formerly = None if data.succession is None else data.succession["formerly"]
        is_leaf = are_leaves(data.keys, hierarchy)
        return cls(keys if names else data.keys, is_leaf, data.skipped, data.attributes, formerly)

    @classmethod
    def concat(cls, parts: Sequence["Listing"]) -> "Listing":
        keys, is_leaf, skipped, attributes, formerly = zip(*parts, strict=True)
        return cls(
            pl.concat(keys),
            np.concatenate(is_leaf),
            np.concatenate(skipped),
            {name: pl.concat(each[name] for each in attributes) for name in attributes[0]},
            None if formerly[0] is None else pl.concat(formerly),
        )

    @property
    def wanted(self) -> Mask:
        """Neither a hierarchy's sums are ordered for, nor series that are stale or replaced."""
        return self.is_leaf & ~self.skipped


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


def check_terms(listing: Listing, options: OrderOptions, horizon: int) -> list[Terms | str]:
    """Those of the series that are ordered for, unless one of them cannot be worked with."""
    keys, wanted, attributes = listing.keys, listing.wanted, listing.attributes
    for name, attribute in options.attributes.items():
        if attribute not in attributes:
            raise InputError(
                f"[orders] {name} is {attribute!r}, which is no attribute. Give a number, or add "
                f"that column to input.attributes. {suggest(attribute, attributes)}".strip()
            )
    figures = _figures(options, attributes, len(wanted))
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
