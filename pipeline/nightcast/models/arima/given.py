"""An ARIMA fit whose coefficients are given, not estimated."""

from collections.abc import Sequence

import numpy as np

from nightcast.models.arima import layout
from nightcast.models.arima.fit import ArimaFit
from nightcast.models.arima.spec import ARIMA
from nightcast.models.batch import Batch
from nightcast.numerics.jit import Floats
from nightcast.numerics.ragged import Ragged


def given_fit(
    values: Floats,
    factors: Sequence[Sequence[float]],
    differences: tuple[int, int, int],
    mean: float,
) -> ArimaFit:
    """`factors` are the ar, ma, sar and sma terms; `differences` are d, D and the period."""
    p, q, seasonal_p, seasonal_q = map(len, factors)
    d, seasonal_d, period = differences
    fixed = np.zeros(layout.ARMA)
    fixed[layout.D :] = d, seasonal_d, p, q, seasonal_p, seasonal_q, 1
    state = np.concatenate([fixed, *factors, [mean]])[None]
    values = values if len(values) else np.full(1, np.nan)
    ragged = Ragged(np.array([0, len(values)]))
    batch = Batch(values, ragged, period, (period,), np.empty((0, len(values))), ())
    model = ARIMA(
        p=p, d=d, q=q, seasonal_p=seasonal_p, seasonal_d=seasonal_d, seasonal_q=seasonal_q
    )
    return model.apply(batch, state)
