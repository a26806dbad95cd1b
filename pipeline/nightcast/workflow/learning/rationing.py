"""What a costly model may spend on the sample's backtests, and what a run of it comes to."""

from collections.abc import Sequence

import numpy as np

from nightcast.judgement import BACKTEST_SECONDS
from nightcast.models.base import Model
from nightcast.numerics.jit import Ints
from nightcast.series import Calendar, PanelData
from nightcast.series.keys import key_hashes
from nightcast.workflow.plan import Plan

ENOUGH_COPIES = 4  # of a small sample, each a horizon earlier, to cover enough dates

Ration = dict[int, Ints]  # by cut, the key hashes of the series that costly models forecast


def cuts_of(horizon: int, copies: int) -> list[int]:
    """A sample is forecast from one horizon back, and then from half of one if dates are few."""
    return [horizon] if copies >= ENOUGH_COPIES or horizon == 1 else [horizon, (horizon + 1) // 2]


def rations(
    costly: Sequence[Model], copies: Sequence[PanelData], horizon: int, window: int | None
) -> list[Ration]:
    """For each copy of the sample. Whole horizons come first, and of those the latest.

    The seconds are those that the models declare, so no figure depends on the machine.
    """
    found, left = [Ration() for _ in copies], BACKTEST_SECONDS
    for cut in cuts_of(horizon, len(copies)) if costly else ():
        for data, ration in zip(copies, found, strict=True):
            telling = data.is_forecast & (data.lengths >= 2 * cut)
            length = min(int(data.lengths[telling].max(initial=cut)) - cut, window or 1 << 62)
            each = sum(model.seconds(length, horizon) for model in costly)
            count = max(int(left // each), not any(found))
            if len(hashes := np.sort(key_hashes(data.keys)[telling])[:count]):
                ration[cut], left = hashes, max(left - each * len(hashes), 0)
    return found


def costly_seconds(plan: Plan, calendar: Calendar, lengths: Ints) -> float:
    """Roughly what the costly models of a run take in all, on one core."""
    horizon, total = plan.forecast.steps(calendar), 0.0
    tested = [
        each
        for name, model in plan.models.items()
        if model.weighs_members or model.intervals == "calibrated"
        for each in plan.costly_within(name, calendar)
    ]
    for model in (each for each in plan.models.values() if each.is_costly):
        firsts = np.arange(0, len(lengths), model.group_size)
        # A group is padded to its longest series.
        groups = np.maximum.reduceat(lengths, firsts), np.diff([*firsts, len(lengths)])
        for cut, window in plan.origins(calendar):
            seen = np.clip(groups[0] - cut, 1, window).tolist()
            total += float(groups[1] @ [model.seconds(length, horizon) for length in seen])
    return total + BACKTEST_SECONDS * len(plan.origins(calendar)) * bool(tested)
