"""The options of an ARIMA model, and the candidates that they allow."""

import math
from functools import lru_cache
from itertools import product
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, Unpack

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, StrictInt, model_validator

from nightcast.models import keywords
from nightcast.models.arima import layout
from nightcast.models.arima.estimation import MOST_TRENDS
from nightcast.models.arima.fit import ORDER_COLUMNS, ArimaFit, Shape, workspace
from nightcast.models.arima.kernels import choose_differences_all
from nightcast.models.arima.search import MOST_STEPWISE_FITS, Rules
from nightcast.models.arima.search_kernel import estimate_all
from nightcast.models.batch import Batch
from nightcast.models.regression import Regression
from nightcast.numerics.criteria import CRITERIA
from nightcast.numerics.jit import IntMatrix, Matrix
from nightcast.options import as_tuple

MAX_SEASONAL_PERIOD = 400
MAX_CANDIDATES = 20_000
SHORTHANDS = {
    "order": ("p", "d", "q"),
    "seasonal_order": ("seasonal_p", "seasonal_d", "seasonal_q", "period"),
}
AVERAGED = 10  # the best candidates that `average` keeps

Order = Annotated[StrictInt, Field(ge=0, le=60)]
SeasonalOrder = Annotated[StrictInt, Field(ge=0, le=6)]
Difference = Annotated[StrictInt, Field(ge=0, le=3)]
Listed = BeforeValidator(as_tuple)
Some = Field(min_length=1)


@keywords.documented(keywords.ARIMA)
class ARIMA(Regression):
    """ARIMA(p,d,q)(P,D,Q), with a search for whatever is not fixed, the season included.

    A number fixes an order, and a list gives the candidates: ARIMA(d=1, q=[1, 2]).
    """

    kind = "arima"

    p: Annotated[tuple[Order, ...], Some, Listed] = (0, 1, 2, 3, 4, 5)
    d: Annotated[tuple[Difference, ...], Some, Listed] = (0, 1, 2)
    q: Annotated[tuple[Order, ...], Some, Listed] = (0, 1, 2, 3, 4, 5)
    seasonal_p: Annotated[tuple[SeasonalOrder, ...], Some, Listed] = (0, 1, 2)
    seasonal_d: Annotated[tuple[Difference, ...], Some, Listed] = (0, 1)
    seasonal_q: Annotated[tuple[SeasonalOrder, ...], Some, Listed] = (0, 1, 2)
    constant: StrictBool | None = None
    max_order: Annotated[StrictInt, Field(ge=0)] = 6
    stepwise: StrictBool = True
    criterion: Literal["aicc", "aic", "bic"] = "aicc"
    method: Literal["ml", "css"] = "ml"
    average: StrictBool = False
    # These two are spelt out as the orders above, and are never kept.
    order: None = Field(default=None, exclude=True)
    seasonal_order: None = Field(default=None, exclude=True)

    if TYPE_CHECKING:

        def __init__(self, **options: Unpack[keywords.ARIMA]) -> None: ...

    @model_validator(mode="before")
    @classmethod
    def _spell_out_orders(cls, given: dict[str, Any]) -> dict[str, Any]:
        options = dict(given)
        for short, names in SHORTHANDS.items():
            if (orders := as_tuple(options.pop(short, None))) is None:
                continue
            if not 3 <= len(orders) <= len(names):
                raise ValueError(f"{short} is [{', '.join(names[:3])}], as in [0, 1, 1].")
            for name, order in zip(names, orders, strict=False):
                if name in options:
                    raise ValueError(f"{short} and {name} say the same thing. Keep one.")
                options[name] = order.tolist() if hasattr(order, "tolist") else order
        return options

    @model_validator(mode="after")
    def _grid_is_bounded(self) -> Self:
        size = math.prod(len(set(o)) for o in (self.p, self.q, self.seasonal_p, self.seasonal_q))
        if size > MAX_CANDIDATES:
            raise ValueError(
                f"The orders make {size:,} candidates, and the limit is {MAX_CANDIDATES:,}. "
                "List fewer."
            )
        return self

    def estimate(self, batch: Batch, previous: Matrix | None = None) -> Matrix:
        return self._estimate(batch, AVERAGED if self.average else 1, previous)

    def apply(self, batch: Batch, state: Matrix) -> ArimaFit:
        allowed = {name: as_tuple(getattr(self, name)) for name in ORDER_COLUMNS}
        shape, rules = self._shape(batch.period), self._rules(batch.period)
        return ArimaFit(batch, state, shape, rules, allowed)

    def candidates(self, batch: Batch) -> ArimaFit:
        """Every model that the search tries."""
        slots = self._most_fits(self._grid(batch.period))
        return self.apply(batch, self._estimate(batch, slots, None))

    def _estimate(self, batch: Batch, slots: int, previous: Matrix | None) -> Matrix:
        grid, shape = self._grid(batch.period), self._shape(batch.period)
        width = shape.width(batch)
        state = (
            np.full((batch.count, slots * width), np.nan) if previous is None else previous.copy()
        )
        series = batch.complete_rows(), batch.offsets, batch.regressors
        rules, work = self._rules(batch.period), workspace(batch, shape, 0)
        known = np.nan_to_num(state[:, [layout.D, layout.SEASONAL_D]], nan=-1)
        differences = np.ascontiguousarray(known, dtype=np.int64)
        choose_differences_all(*series, rules, MOST_TRENDS - bool(self.constant), work, differences)
        estimate_all(
            *series,
            grid,
            differences,
            rules,
            work,
            np.zeros((max(self._most_fits(grid), slots), width)),
            np.zeros(len(grid), dtype=np.int64),
            slots,
            state.reshape(-1, width),
        )
        return state

    def _most_fits(self, grid: IntMatrix) -> int:
        return min(len(grid), MOST_STEPWISE_FITS) if self.stepwise else len(grid)

    def _grid(self, period: int) -> IntMatrix:
        """Rows of (p, q, P, Q, constant), in the order that the search prefers among equals."""
        seasonal = _seasonal_period(period) > 1
        seasons = (self.seasonal_p, self.seasonal_q) if seasonal else ((0,), (0,))
        constants = (0, 1) if self.constant is None else (int(self.constant),)
        return _grid_of((*seasons, self.p, self.q, constants), self.max_order)

    def _rules(self, period: int) -> Rules:
        period = _seasonal_period(period)
        return Rules(
            period=period,
            allowed_d=sum(1 << d for d in set(self.d)),
            allowed_seasonal_d=sum(1 << d for d in set(self.seasonal_d)) if period > 1 else 1,
            criterion=CRITERIA.index(self.criterion),
            stepwise=self.stepwise,
            conditional=self.method == "css",
        )

    def _shape(self, period: int) -> Shape:
        grid = self._grid(period)
        p, q, seasonal_p, seasonal_q, _ = grid.max(axis=0).tolist()
        seasons = max(seasonal_p, seasonal_q) + max(self.seasonal_d)
        return Shape(
            orders=(p, q, seasonal_p, seasonal_q),
            arma=int(grid[:, : layout.GRID_FIELDS - 1].sum(axis=1).max()),
            states=max(p, q) + max(self.d) + seasons * _seasonal_period(period) + 1,
            wants_season=max(*self.seasonal_p, *self.seasonal_d, *self.seasonal_q) > 0,
        )


@lru_cache(maxsize=64)
def _grid_of(choices: tuple[tuple[int, ...], ...], max_order: int) -> IntMatrix:
    """From the choices of P, Q, p, q and the constant. Each chunk asks several times."""
    orders = product(*(sorted(set(each)) for each in choices))
    grid = np.array(list(orders), dtype=np.int64)[:, [2, 3, 0, 1, 4]]
    totals = grid[:, :4].sum(axis=1)
    return np.ascontiguousarray(grid[totals <= max(max_order, totals.min())])


def _seasonal_period(period: int) -> int:
    return period if period <= MAX_SEASONAL_PERIOD else 1
