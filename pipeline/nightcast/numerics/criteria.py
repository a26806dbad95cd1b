"""Information criteria, for kernels that choose among models."""

import math

from nightcast.numerics.jit import routine

CRITERIA = ("aicc", "aic", "bic")
AICC, AIC, BIC = range(3)


@routine
def penalty(criterion: int, coefficients: int, observed: int) -> float:
    k = coefficients + 1.0
    if criterion == BIC:
        return k * math.log(observed)
    if criterion == AIC:
        return 2.0 * k
    return 2.0 * k + 2.0 * k * (k + 1.0) / (observed - k - 1.0)
