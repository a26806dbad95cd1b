"""An ARIMA process with given coefficients."""

from typing import TYPE_CHECKING, Annotated

import numpy as np
import polars as pl
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, StrictInt

from nightcast.errors import InputError
from nightcast.models.arima.given import given_fit
from nightcast.models.arima.lag_polynomials import cycle_length, differenced, multiplied, roots_of
from nightcast.models.arima.spec import MAX_SEASONAL_PERIOD, Difference
from nightcast.numerics.correlation import partial_autocorrelations
from nightcast.numerics.jit import Floats
from nightcast.options import Options, as_tuple
from nightcast.workflow.plan import DiagnosticsOptions, ForecastOptions
from nightcast.workflow.uncertainty.simulation import PathOptions

Terms = Annotated[tuple[float, ...], Field(max_length=60), BeforeValidator(as_tuple)]
SeasonalTerms = Annotated[tuple[float, ...], Field(max_length=6), BeforeValidator(as_tuple)]
LONGEST_BURN_IN = 100_000


class ARIMAProcess(Options):
    """(1 - ar B ...)(1 - B)^d y = constant + (1 + ma B ...) e, with e of variance `sigma2`."""

    shows_methods = True

    ar: Terms = ()
    d: Difference = 0
    ma: Terms = ()
    seasonal_ar: SeasonalTerms = ()
    seasonal_d: Difference = 0
    seasonal_ma: SeasonalTerms = ()
    period: Annotated[StrictInt, Field(ge=1, le=MAX_SEASONAL_PERIOD)] = 1
    constant: float = 0.0
    sigma2: Annotated[float, Field(gt=0)] = 1.0

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            ar: ArrayLike = (),
            d: int = 0,
            ma: ArrayLike = (),
            seasonal_ar: ArrayLike = (),
            seasonal_d: int = 0,
            seasonal_ma: ArrayLike = (),
            period: int = 1,
            constant: float = 0.0,
            sigma2: float = 1.0,
        ) -> None: ...

    @property
    def ar_roots(self) -> np.ndarray:
        return roots_of(-np.array(self.ar), -np.array(self.seasonal_ar), self.period)

    @property
    def ma_roots(self) -> np.ndarray:
        return roots_of(np.array(self.ma), np.array(self.seasonal_ma), self.period)

    @property
    def is_stationary(self) -> bool:
        return self.d + self.seasonal_d == 0 and _outside_unit_circle(self.ar_roots)

    @property
    def is_invertible(self) -> bool:
        return _outside_unit_circle(self.ma_roots)

    @property
    def cycle_length(self) -> float | None:
        """The mean length of an AR(2)'s cycles, if it has any."""
        with np.errstate(all="ignore"):
            length = float(cycle_length(*np.array(self.ar))) if len(self.ar) == 2 else np.nan
        return length if np.isfinite(length) else None

    def acf(self, lags: int = 20) -> pl.DataFrame:
        """The theoretical ACF and PACF."""
        DiagnosticsOptions(lags=lags)
        if not self.is_stationary:
            raise InputError("A process that is not stationary has no ACF.")
        from scipy.signal import lfilter

        ar, ma = self._polynomials()
        size = max(len(ar), len(ma), lags + 1)
        psi = lfilter(ma, ar, np.eye(1, size)[0])
        # Brockwell and Davis's equations: sum of ar[j] g(k - j) = sum of ma[j] psi[j - k].
        system, right = np.zeros((len(ar), len(ar))), np.zeros(size)
        right[: len(ma)] = [ma[k:] @ psi[: len(ma) - k] for k in range(len(ma))]
        for k in range(len(ar)):
            np.add.at(system[k], np.abs(k - np.arange(len(ar))), ar)
        covariances = list(np.linalg.solve(system, right[: len(ar)]))
        for k in range(len(ar), size):
            covariances.append(right[k] - ar[:0:-1] @ covariances[k - len(ar) + 1 : k])
        acf = np.array(covariances[1 : lags + 1]) / covariances[0]
        pacf = partial_autocorrelations(acf[None])[0]
        return pl.DataFrame({"lag": np.arange(1, lags + 1), "acf": acf, "pacf": pacf})

    def simulate(self, length: int, *, times: int = 1, seed: int = 0) -> pl.DataFrame:
        """Seeded paths, with columns `path`, `t` and `value`. A stationary part starts settled."""
        from scipy.signal import lfilter

        PathOptions(times=times, seed=seed)
        if length < 1:
            raise InputError(f"length cannot be {length}. Ask for one point or more.")
        ar, ma = self._polynomials()
        burn_in = len(ma)
        if len(self.ar_roots) and _outside_unit_circle(self.ar_roots):
            burn_in += min(int(20 / np.log(np.abs(self.ar_roots).min())), LONGEST_BURN_IN)
        generator = np.random.default_rng(seed)
        shocks = generator.normal(0, np.sqrt(self.sigma2), (times, burn_in + length))
        values = lfilter([1.0], ar, lfilter(ma, [1.0], shocks) + self.constant)[:, burn_in:]
        values = lfilter(
            [1.0], differenced(np.ones(1), self.d, self.seasonal_d, self.period), values
        )
        paths, steps = np.indices(values.shape) + 1
        return pl.DataFrame({"path": paths.ravel(), "t": steps.ravel(), "value": values.ravel()})

    @np.errstate(all="ignore")
    def forecast(self, history: ArrayLike, horizon: int) -> pl.DataFrame:
        """The mean and sd of the steps after a history, with columns `h`, `mean` and `sd`."""
        ForecastOptions(horizon=horizon)
        if not _outside_unit_circle(self.ar_roots):
            raise InputError("Only stationary AR terms can be forecast. Put unit roots in d.")
        mean, sd = given_fit(
            np.array(history, dtype=np.float64, ndmin=1),
            (self.ar, self.ma, self.seasonal_ar, self.seasonal_ma),
            (self.d, self.seasonal_d, self.period),
            self.constant / self._polynomials()[0].sum(),
        ).standard_forecast(horizon)
        if np.isnan(mean).any():
            raise InputError("The history is too short for this process's differences.")
        steps = np.arange(1, horizon + 1)
        return pl.DataFrame({"h": steps, "mean": mean[0], "sd": sd[0] * np.sqrt(self.sigma2)})

    def _polynomials(self) -> tuple[Floats, Floats]:
        return (
            multiplied(-np.array(self.ar), -np.array(self.seasonal_ar), self.period),
            multiplied(np.array(self.ma), np.array(self.seasonal_ma), self.period),
        )


def _outside_unit_circle(roots: np.ndarray) -> bool:
    return bool((np.abs(roots) > 1 + 1e-9).all())
