"""The contract of a model family: a frozen specification fits to a separate, immutable result."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    ClassVar,
    Literal,
    NamedTuple,
    NoReturn,
    Self,
    Unpack,
)

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, StrictBool, StrictInt, model_validator

from nightcast.errors import InputError
from nightcast.models import keywords
from nightcast.models.batch import Batch, Future
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Mask, Ragged
from nightcast.options import MAX_PERIOD, Inputs, Options, as_tuple

Texts = NDArray[np.object_]  # a str or None for each series
Names = Annotated[tuple[str, ...], BeforeValidator(as_tuple)]
Period = Annotated[StrictInt, Field(ge=1, le=MAX_PERIOD)]


EVERY_SERIES = 1 << 40  # as a `group_size`
NO_PERIOD = "the period is 1. Set period to the steps in a season"


class Cost(IntEnum):
    """Of one more series. `auto` leaves a member out where it cannot pay for itself."""

    LOW = 0  # it always pays
    MEDIUM = 1  # it may not pay in a huge panel of noisy series
    HIGH = 2  # it may not pay in any large panel, and does not on very long series


class Entrant(NamedTuple):
    """A model that competes for weight in backtests."""

    model: "Model"
    prior: float = 0.0  # its weight in a large panel, before any backtest


class Model(Options):
    """The options that every kind takes, and what a kind declares so that nobody asks its name."""

    kind: ClassVar[str]
    cost: ClassVar[Cost] = Cost.MEDIUM
    is_costly: ClassVar[bool] = False  # it takes so many `seconds` that its passes are rationed
    prior: ClassVar[float] = 0.0  # its weight as a user's member of `auto`, whose own have 1 in all
    group_size: ClassVar[int] = 1  # it must be given so many neighbours in key order at once
    sees_neighbours: ClassVar[bool] = False  # a series' figures may depend on others in its batch
    is_benchmark: ClassVar[bool] = False
    is_guarded: ClassVar[bool] = False  # it is told of closures, and is spared wild values
    is_pooled: ClassVar[bool] = False  # its fit or its spread needs a sample of the whole panel
    is_trained: ClassVar[bool] = False  # it is trained on that sample
    needs_many_points: ClassVar[bool] = False  # and knows nothing but what that sample shows
    weighs_members: ClassVar[bool] = False  # backtests of that sample weigh its `entrants`
    follows_life: ClassVar[bool] = False  # it acts on launches and endings, with no need to learn
    follows_peers: ClassVar[bool] = False  # it moves a silent series as the others have since moved
    knows_own_doubt: ClassVar[bool] = False  # its spread allows for the model being wrong
    reads_plain_columns: ClassVar[bool] = False  # it takes the regressors as they are, in real time
    reads_features: ClassVar[bool] = False  # it takes them with the calendar and the series' labels
    most_columns: ClassVar[int | None] = None  # of regressors and categories, if it has a limit

    transform: Literal["log", "log1p", "sqrt", "box_cox"] | None = None
    box_cox_lambda: Annotated[float, Field(ge=-5, le=5)] | None = None
    period: Period | None = None
    outliers: StrictBool = False
    intervals: Literal["normal", "simulated", "bootstrap", "calibrated"] = "normal"
    fallback: StrictBool = True

    if TYPE_CHECKING:

        def __init__(self, **options: Unpack[keywords.Common]) -> None: ...

    @model_validator(mode="after")
    def _lambda_needs_box_cox(self) -> Self:
        if self.box_cox_lambda is not None and self.transform != "box_cox":
            raise ValueError('box_cox_lambda needs transform = "box_cox". Add that, or remove it.')
        return self

    def fit(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError("A panel fits a model: nc.Panel(frame).model(name=nc.ARIMA()).")

    def changed_options(self) -> dict[str, Any]:
        """The options that differ from their defaults, as plain data."""
        return self.model_dump(mode="json", exclude_defaults=True)

    def seconds(self, length: int, horizon: int) -> float:
        """If it is costly: roughly what one core takes to forecast a series."""
        return 0.0

    def from_folder(self, folder: Path | None) -> Self:
        """With its files looked for beside a config. A stored run has no such folder."""
        return self

    def load(self) -> None:
        """Fetch what it needs from outside nightcast, or say what to do."""

    def digest(self) -> str | None:
        """Of any code or weights from outside, so that no work outlives a change to them."""
        return None

    @property
    def inputs(self) -> Inputs:
        return Inputs()

    @property
    def has_costly_effects(self) -> bool:
        return self.is_costly and bool(self.inputs.known or self.inputs.has_holidays)

    @property
    def regression(self) -> Any:
        """The `Regression` whose terms the workflow must build for it, or None."""
        return None

    @property
    def takes_out_effects(self) -> bool:
        """Whether it is fitted to series less the effects of `models.effects`."""
        return False

    @property
    def tests_members(self) -> bool:
        """Whether it backtests its members on each series."""
        return False

    @property
    def named_members(self) -> tuple[str, ...]:
        """The user's other models that it is made of."""
        return ()

    def parts(self, named: Mapping[str, "Model"], periods: tuple[float, ...]) -> dict[str, "Model"]:
        """All its members by name, given the user's models and the data's seasonal cycles."""
        return {name: each.model for name, each in self.entrants(named, periods).items()}

    def entrants(
        self, named: Mapping[str, "Model"], periods: tuple[float, ...]
    ) -> dict[str, Entrant]:
        return {}

    def candidates(self, batch: Batch) -> Any:
        """A fit that holds every model that its search tries, or None if it keeps no such list."""
        return None


class Estimator(Model):
    """A kind with parameters of its own, as opposed to one that combines others."""

    takes_any_series: ClassVar[bool] = False  # even one that is constant, or has long been silent
    is_random_walk: ClassVar[bool] = False  # so another random walk should stand in for it
    never_negative: ClassVar[bool] = False
    ignores_first_moves: ClassVar[bool] = False  # of a regressor, as a regression must

    @abstractmethod
    def estimate(self, batch: Batch, previous: Matrix | None = None) -> Matrix:
        """A row of floats for each series, from which `apply` can do all the rest.

        Where `previous` has a row that is not all NaN, its form is kept and not searched for.
        """

    def state_width(self, period: int, regressors: int) -> int:
        """The floats in a series' row."""
        names, one = ("",) * regressors, Ragged.of_lengths(np.ones(1, np.int64))
        blank = Batch(
            np.full(1, np.nan), one, period, (float(period),), np.zeros((regressors, 1)), names
        )
        return self.estimate(blank).shape[1]

    @abstractmethod
    def apply(self, batch: Batch, state: Matrix) -> "Fit":
        """The estimated models, run over these series."""


class Coefficients(NamedTuple):
    terms: list[str]
    estimates: Matrix  # series x term; NaN where a series' model lacks the term
    std_errors: Matrix
    freedom: NDArray[Any]  # of the t statistics

    @classmethod
    def plain(cls, terms: list[str], estimates: Matrix) -> "Coefficients":
        """Estimates that come without standard errors."""
        return cls(
            terms, estimates, np.full_like(estimates, np.nan), np.full(len(estimates), np.nan)
        )


class Distribution(NamedTuple):
    """Of each series and step."""

    mean: Matrix
    sd: Matrix
    at: Callable[[Any], Matrix] | None = None  # quantiles by normal score, if it is not normal
    paths: Callable[[int, Matrix], Any] | None = None  # then, from a row and standard shocks


@dataclass(frozen=True)
class Fit(ABC):
    """Every figure is on the scale of the batch, and may be NaN for a series that was refused."""

    batch: Batch
    state: Matrix

    @abstractmethod
    def fitted(self) -> Floats:
        """One-step fitted values."""

    @abstractmethod
    def forecast(self, horizon: int, future: Future) -> tuple[Matrix, Matrix]:
        """Means and standard deviations of the steps after each series' last row."""

    def distribution(self, horizon: int, future: Future) -> Distribution:
        """Normal, unless the kind knows better."""
        return Distribution(*self.forecast(horizon, future))

    def expected(self, horizon: int, future: Future) -> Matrix:
        """The means alone."""
        return self.forecast(horizon, future)[0]

    @abstractmethod
    def summary(self) -> dict[str, NDArray[Any]]:
        """Columns of the mable: `spec`, `sigma`, and whichever others apply."""

    def pieces(self) -> "list[tuple[Ints, Fit]]":
        """The fits of one family that it is made of, each with the rows that it covers."""
        return [(np.arange(self.batch.count), self)]

    def coefficients(self) -> Coefficients:
        return Coefficients.plain([], np.empty((self.batch.count, 0)))

    def roots(self, row: int) -> list[np.ndarray]:
        """One series' AR roots and MA roots."""
        return [np.empty(0), np.empty(0)]

    def refusals(self) -> Texts:
        """Why a series could not be fitted."""
        return no_texts(self.batch.count)

    def notes(self) -> Texts:
        """What is worth knowing of a fit that is still the one asked for."""
        return no_texts(self.batch.count)

    def departures(self) -> Texts:
        """How the fitted model differs from what its options fixed."""
        return no_texts(self.batch.count)

    def innovations(self) -> Floats:
        return self.batch.values - self.fitted()

    def used_up(self) -> Mask:
        """The points that it needs to get started, and whose errors of zero are no errors."""
        return np.zeros(len(self.batch.values), dtype=bool)

    def smoothed(self) -> Floats:
        """The best estimate of each missing value."""
        return self.fitted()

    def shock_filter(self, row: int) -> tuple[Floats, Floats]:
        """The MA and AR polynomials through which a shock moves one series' future."""
        return np.ones(1), np.ones(1)

    def simulate(self, row: int, shocks: Matrix, mean: Floats) -> Matrix:
        """One series' paths, a row for each row of shocks, around its forecast `mean`.

        The shocks run from the series' last observed value to the end of the horizon.
        """
        from scipy.signal import lfilter

        return mean + lfilter(*self.shock_filter(row), shocks)[:, -len(mean) :]


def no_texts(count: int) -> Texts:
    return np.full(count, None, dtype=object)


def text_where(mask: Mask, text: str) -> Texts:
    texts = no_texts(len(mask))
    texts[mask] = text
    return texts


def first_text(*choices: Texts) -> Texts:
    texts = choices[-1]
    for choice in reversed(choices[:-1]):
        texts = np.where(choice.astype(bool), choice, texts)
    return texts


def join_texts(*parts: Texts) -> Texts:
    texts = parts[0].copy()
    for part in parts[1:]:
        for row in np.flatnonzero(part.astype(bool)):
            texts[row] = f"{texts[row]} {part[row]}" if texts[row] else part[row]
    return texts


def texts_of(forms: NDArray[Any], describe: Callable[..., str | None]) -> Texts:
    """Describe each row of whole numbers, once for each distinct row."""
    if not forms.any():  # as for most notes
        return np.full(len(forms), describe(*[0] * forms.shape[1]), dtype=object)
    rows = list(map(tuple, np.nan_to_num(forms).astype(np.int64).tolist()))
    known = {row: describe(*row) for row in set(rows)}
    return np.array([known[row] for row in rows], dtype=object)


def count_texts(counts: NDArray[Any], what: str) -> Texts:
    return texts_of(counts[:, None], lambda count: f"{what}: {count}." if count else None)


def weighted_sum(pairs: Iterable[tuple[NDArray[Any], NDArray[Any]]]) -> Any:
    """Of weights and figures. A figure whose weight is zero may be NaN."""
    return sum(
        weight * figure if weight.all() else np.where(weight == 0, 0.0, weight * figure)
        for weight, figure in pairs
    )


def criteria(deviance: Floats, parameters: Floats, observed: Floats) -> dict[str, Floats]:
    aic = deviance + 2 * parameters
    spare = np.where(observed > parameters + 1, observed - parameters - 1, np.nan)
    return {
        "aic": aic,
        "aicc": aic + 2 * parameters * (parameters + 1) / spare,
        "bic": deviance + parameters * np.log(observed),
    }
