"""Forecast distributions of ETS models (Hyndman, Koehler, Ord and Snyder, 2008, chapter 6).

`model` holds the states after the last observed value, with the next season first.
"""

import math

from nightcast.models.ets import layout
from nightcast.numerics.jit import Floats, Matrix, routine, stack_matrix


@routine
def linear_moments(
    model: Floats, period: int, sigma: float, mean: Floats, sd: Floats, rows: Matrix
) -> None:
    """Classes 1 and 2 exactly; additive errors with a multiplicative season to first order."""
    relative = model[layout.ERROR] == layout.MULTIPLICATIVE
    multiplies = model[layout.SEASON] == layout.MULTIPLICATIVE
    weights, levels, scales = rows[0], rows[1], rows[2]
    damped, power, running = 0.0, 1.0, 0.0
    for h in range(mean.size):
        power *= model[layout.PHI]
        damped += power
        season = model[layout.SEASONS + h % period]
        levels[h] = model[layout.LEVEL] + damped * model[layout.SLOPE]
        mean[h] = levels[h] * season if multiplies else levels[h] + season
        # The weight of a shock h + 1 steps back
        weights[h] = model[layout.ALPHA] + damped * model[layout.BETA]
        seasonal = model[layout.GAMMA] if (h + 1) % period == 0 else 0.0
        carried = running
        if multiplies:
            for back in range(1, h + 1):
                effect = weights[back - 1] * season / model[layout.SEASONS + (h - back) % period]
                if back % period == 0:
                    effect += model[layout.GAMMA] * levels[h] / levels[h - back]
                carried += effect * effect
        else:
            weights[h] += seasonal
            for back in range(1, h + 1 if relative else 0):
                carried += weights[back - 1] ** 2 * scales[h - back]
            running += 0.0 if relative else weights[h] ** 2
        scales[h] = mean[h] ** 2 + sigma * sigma * carried if relative else 1.0
        sd[h] = sigma * math.sqrt(scales[h] + carried)


@routine
def product_moments(model: Floats, period: int, sigma: float, mean: Floats, sd: Floats) -> None:
    """Class 3. A season times (level + damped slope, slope) moves by a quadratic in the shock."""
    alpha, beta, phi = model[layout.ALPHA], model[layout.BETA], model[layout.PHI]
    variance = sigma * sigma
    shock_moments = (1.0, 0.0, variance, 0.0, 3.0 * variance * variance)
    # Rows 2k and 2k + 1 are the matrix that multiplies the k-th power of the shock.
    plain, in_season = stack_matrix(6, 2), stack_matrix(6, 2)
    plain[0, 0], plain[0, 1], plain[1, 1] = 1.0, phi * phi, phi
    plain[2, 0], plain[3, 0] = alpha + phi * beta, beta
    for i in range(6):
        for j in range(2):
            in_season[i, j] = plain[i, j] + (model[layout.GAMMA] * plain[i - 2, j] if i > 1 else 0)
    # The first row is the mean, the other two the second moments.
    moments, following = stack_matrix(3, 2), stack_matrix(3, 2)
    for target in range(min(period, mean.size)):
        season = model[layout.SEASONS + target]
        moments[0, 0] = season * (model[layout.LEVEL] + phi * model[layout.SLOPE])
        moments[0, 1] = season * model[layout.SLOPE]
        for i in range(2):
            for j in range(2):
                moments[1 + i, j] = moments[0, i] * moments[0, j]
        for h in range(mean.size):
            move, powers = plain, 2
            if h % period == target:
                move, powers = in_season, 3
                mean[h] = moments[0, 0]
                sd[h] = math.sqrt(max((1.0 + variance) * moments[1, 0] - mean[h] ** 2, 0.0))
            _propagate(move, powers, shock_moments, moments, following)
            moments, following = following, moments


@routine
def _propagate(
    move: Matrix, powers: int, shock_moments: tuple[float, ...], moments: Matrix, out: Matrix
) -> None:
    for i in range(2):
        out[0, i] = out[1 + i, 0] = out[1 + i, 1] = 0.0
        for a in range(powers):
            x, y = move[2 * a + i, 0], move[2 * a + i, 1]
            out[0, i] += shock_moments[a] * (x * moments[0, 0] + y * moments[0, 1])
            first = x * moments[1, 0] + y * moments[2, 0]
            second = x * moments[1, 1] + y * moments[2, 1]
            for b in range(a % 2, powers, 2):
                for j in range(2):
                    crossed = first * move[2 * b + j, 0] + second * move[2 * b + j, 1]
                    out[1 + i, j] += shock_moments[a + b] * crossed
