"""What was published from an earlier origin, beside what followed."""

from typing import NamedTuple

from nightcast.numerics.jit import Matrix
from nightcast.series import PanelData
from nightcast.workflow.fitting.context import Origin, held_out
from nightcast.workflow.forecasting.fits import Fits
from nightcast.workflow.forecasting.publishing import Forecasts
from nightcast.workflow.forecasting.totals import Totals, totals_of
from nightcast.workflow.learnt import Pooled
from nightcast.workflow.plan import Plan


class Backtest(NamedTuple):
    past: PanelData
    actual: Matrix
    forecasts: Forecasts
    totals: dict[str, Totals]
    substitutes: int = 0  # the fits that were not of the model asked for

    @classmethod
    def of(
        cls,
        whole: PanelData,
        fits: Fits,
        published: Forecasts,
        origin: Origin,
        plan: Plan,
        pooled: Pooled,
    ) -> "Backtest":
        actual = held_out(whole, fits.past, origin.cut, fits.horizon)
        substitutes = sum(int(fit.is_substitute().sum()) for fit in fits.by_name.values())
        totals = totals_of(fits, published, plan, pooled)
        return cls(fits.past, actual, published, totals, substitutes)
