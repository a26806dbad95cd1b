"""Innovations of an ARMA process with unit shock variance, for a block of parameter lanes.

Each filter takes w = ar(B) x, formed with zeros before the sample, and turns it in place into
standardised innovations. A prediction is subtracted from the later w as soon as it is known, so
w is the filter's state as well as its input, and needs room for one state beyond its end.
"""

from typing import NamedTuple

from nightcast.numerics.jit import (
    Floats,
    Ints,
    LaneBuffer,
    Lanes,
    all_below,
    lane,
    lane_abs,
    lane_log,
    lane_sqrt,
    routine,
    splat,
    stack_lanes,
)

SETTLED = 1.0 + 1e-12  # a prediction variance this near one no longer changes the gain
DIFFUSE_VARIANCE = 1e6
DIFFUSE_STEP = 1e4
LARGE_PRODUCT = 1e100


class Polynomial(NamedTuple):
    terms: LaneBuffer  # from lag 0, and zero from the degree to the length of a state
    degree: int
    lags: Ints  # the positive lags that can be other than zero


class Gaps(NamedTuple):
    present: bool
    missing: Floats  # one where a point of the undifferenced series was filled in
    differencing: Floats  # the differencing polynomial, from lag 0
    covariance: LaneBuffer  # room for the state's covariance


@routine
def state_size(ar: Polynomial, ma: Polynomial, gaps: Gaps) -> int:
    return max(ar.degree + gaps.differencing.size - 1, ma.degree + 1)


@routine
def stationary_generators(ar: Polynomial, ma: Polynomial, u: LaneBuffer, v: LaneBuffer) -> bool:
    """Set u to ar(z) (g0 + g1 z + ...) for autocovariances g, and v to the same without g0.

    Wilson's (1979) Euclidean algorithm. Its step-down proves stationarity on the way.
    """
    degree = max(ar.degree, ma.degree)
    reduced, target = stack_lanes(degree + 1), stack_lanes(degree + 1)
    shrinks = stack_lanes(degree + 1)
    for j in range(ar.degree + 1):
        reduced[j] = ar.terms[j]
    target[0] = splat(1.0)
    for a in range(ma.lags.size):
        term = ma.terms[ma.lags[a]]
        target[ma.lags[a]] += term
        for b in range(a + 1):
            target[ma.lags[a] - ma.lags[b]] += term * ma.terms[ma.lags[b]]

    for k in range(degree, 0, -1):
        top, reflection = target[k], reduced[k]
        for j in range(1, min(k - 1, ar.degree) + 1):
            target[k - j] -= top * reduced[j]
        if k <= ar.degree:
            if not all_below(lane_abs(reflection), 1.0):
                return False
            target[0] -= 2.0 * top * reflection
            shrinks[k] = 1.0 / (1.0 - reflection * reflection)
            _rotate(reduced, 1, k, reflection, shrinks[k])
    u[0] = 0.5 * target[0]
    for k in range(1, degree + 1):
        if k <= ar.degree:
            _rotate(u, 0, k, reduced[k], shrinks[k])
        u[k] += target[k]

    half_variance = u[0]
    for j in range(degree + 1):
        v[j] = u[j] - half_variance * ar.terms[j]
        u[j] += half_variance * ar.terms[j]
    return True


@routine
def _rotate(terms: LaneBuffer, first: int, degree: int, reflection: Lanes, shrink: Lanes) -> None:
    cross = reflection * shrink
    for j in range(first, degree // 2 + 1):
        low, high = terms[j], terms[degree - j]
        terms[j] = low * shrink - high * cross
        terms[degree - j] = high * shrink - low * cross


@routine
def schur_filter(
    w: LaneBuffer, size: int, ar: Polynomial, ma: Polynomial, u: LaneBuffer, v: LaneBuffer
) -> Lanes:
    """Exact innovations of a complete series; returns the log determinant.

    The Chandrasekhar recursions in Schur's form: a step costs the MA degree once the first AR
    lags have passed, and only the nonzero MA lags once the gain has settled.
    """
    product, log_determinant = splat(1.0), splat(0.0)
    t = 0
    variance = u[0]
    while t < size and not all_below(variance, SETTLED):
        precision = 1.0 / variance
        reflection = v[1] * precision
        product *= variance
        variance -= reflection * v[1]
        ahead = w + t
        gain = ahead[0] * precision
        ahead[0] *= lane_sqrt(precision)
        width = max(ar.degree - t, ma.degree)
        v[width + 1] = splat(0.0)
        for j in range(1, width + 1):
            forward, backward = u[j], v[j + 1]
            ahead[j] -= gain * forward
            u[j] = forward - reflection * backward
            v[j] = backward - reflection * forward
        if t % 8 == 7 and not all_below(product, LARGE_PRODUCT):
            log_determinant += lane_log(product)
            product = splat(1.0)
        t += 1
    invert_ma(w, t, size, ma)
    return log_determinant + lane_log(product)


@routine
def invert_ma(w: LaneBuffer, start: int, stop: int, ma: Polynomial) -> None:
    if ma.degree == 0:
        return
    # Lag 1 is carried in a register: through memory, each step would wait on the last.
    first, later = ma.terms[1], ma.lags[1:] if ma.lags[0] == 1 else ma.lags
    shock = splat(0.0)
    for t in range(start, stop):
        w[t] = shock = w[t] - first * shock
        for lag in later:
            w[t + lag] -= shock * ma.terms[lag]
    w[stop] -= first * shock


@routine
def conditional_filter(w: LaneBuffer, size: int, ar: Polynomial, ma: Polynomial, gaps: Gaps) -> int:
    """Residuals that take the first AR lags as given; returns how many there are."""
    lead_in = gaps.differencing.size - 1
    integrated = stack_lanes(state_size(ar, ma, gaps) + 1)
    _integrate(ar, gaps.differencing, integrated)
    start = min(ar.degree, size)
    count = size - start
    for t in range(start):
        w[t] = splat(0.0)
    for t in range(start, size if gaps.present else 0):
        if gaps.missing[lead_in + t]:
            invert_ma(w, start, t, ma)
            for j in range(ar.degree + lead_in, -1, -1):
                w[t + j] -= integrated[j] * w[t]
            start = t + 1
            count -= 1
    invert_ma(w, start, size, ma)
    return count


@routine
def _integrate(ar: Polynomial, differencing: Floats, out: LaneBuffer) -> None:
    for i in range(differencing.size):
        if differencing[i] != 0.0:
            for j in range(ar.degree + 1):
                out[i + j] += differencing[i] * ar.terms[j]


@routine
def early_effect(ar: Polynomial, differencing: Floats, position: int, out: LaneBuffer) -> None:
    """How w moves with one of the points that differencing uses up."""
    lead_in = differencing.size - 1
    for j in range(ar.degree + lead_in):
        out[j] = splat(0.0)
    _integrate(ar, differencing[lead_in - position :], out)


@routine
def kalman_filter(
    w: LaneBuffer,
    size: int,
    ar: Polynomial,
    ma: Polynomial,
    u: LaneBuffer,
    gaps: Gaps,
    record: Floats,
    recorded: int,
) -> Lanes:
    """Exact innovations of a series with gaps; returns the log determinant.

    The state includes the differencing, and only the leading block of its covariance that is
    not zero is updated. At each step `record` gets `recorded` figures of the first lane: the
    prediction error, then the first column of the covariance.
    """
    states, lead_in = state_size(ar, ma, gaps), gaps.differencing.size - 1
    stride = states + 1
    covariance = gaps.covariance
    integrated, column, spill = stack_lanes(stride), stack_lanes(stride), stack_lanes(stride)
    _integrate(ar, gaps.differencing, integrated)
    diffuse = _initial_covariance(ar, ma, u, gaps)
    active = states if diffuse else max(ar.degree, ma.degree + 1)
    product, log_determinant = splat(1.0), splat(0.0)
    calm = 0
    for t in range(size):
        missing = gaps.missing[lead_in + t]
        variance, error = covariance[0], w[t]
        if recorded:
            record[t * recorded] = lane(error, 0)
            for j in range(recorded - 1):
                record[t * recorded + 1 + j] = lane(covariance[j], 0)
        calm = calm + 1 if not missing and all_below(variance, SETTLED) else 0
        if calm > states:
            invert_ma(w, t, t + 1, ma)
            continue

        precision = 1.0 / variance
        if missing:
            active = states
        for j in range(active):
            column[j] = covariance[j + 1]
        if missing:
            for j in range(active):
                w[t + 1 + j] -= integrated[j + 1] * error
                spill[j] = column[j] - integrated[j + 1] * variance
            w[t] = splat(0.0)
        else:
            gain = error * precision
            for j in range(active):
                w[t + 1 + j] -= gain * column[j]
            if diffuse and lane(variance, 0) > DIFFUSE_STEP:
                diffuse -= 1
                w[t] = splat(0.0)
            else:
                w[t] = error * lane_sqrt(precision)
                product *= variance
        if not all_below(product, LARGE_PRODUCT):
            log_determinant += lane_log(product)
            product = splat(1.0)

        for i in range(active):
            row, below = covariance + i * stride, covariance + ((i + 1) * stride + 1)
            weight = column[i] * precision
            if missing:
                spilled = spill[i] * precision
                for j in range(i, active):
                    row[j] = below[j] - weight * column[j] + spilled * spill[j]
            else:
                for j in range(i, active):
                    row[j] = below[j] - weight * column[j]
        _add_shock(covariance, stride, ma)
        if not missing:
            active = max(active - 1, ma.degree + 1)
    return log_determinant + lane_log(product)


@routine
def _add_shock(covariance: LaneBuffer, stride: int, ma: Polynomial) -> None:
    covariance[0] += 1.0
    for a in range(ma.lags.size):
        i = ma.lags[a]
        covariance[i] += ma.terms[i]
        for b in range(a, ma.lags.size):
            covariance[i * stride + ma.lags[b]] += ma.terms[i] * ma.terms[ma.lags[b]]


@routine
def _initial_covariance(ar: Polynomial, ma: Polynomial, u: LaneBuffer, gaps: Gaps) -> int:
    """The stationary covariance, made diffuse for each early gap; returns their number."""
    states = state_size(ar, ma, gaps)
    stride, stationary = states + 1, max(ar.degree, ma.degree + 1)
    covariance = gaps.covariance
    for i in range(states, -1, -1):
        row, below = covariance + i * stride, covariance + ((i + 1) * stride + 1)
        for j in range(i, stride):
            row[j] = splat(0.0)
        if i < stationary:
            mixed = ar.terms[i + 1] * u[0] - u[i + 1]
            for j in range(i, stationary):
                row[j] = (
                    below[j]
                    + ma.terms[i] * ma.terms[j]
                    + mixed * ar.terms[j + 1]
                    - ar.terms[i + 1] * u[j + 1]
                )
    effect = stack_lanes(stride)
    diffuse = 0
    for position in range(gaps.differencing.size - 1):
        if gaps.missing[position]:
            diffuse += 1
            early_effect(ar, gaps.differencing, position, effect)
            for i in range(states):
                for j in range(i, states):
                    covariance[i * stride + j] += DIFFUSE_VARIANCE * effect[i] * effect[j]
    return diffuse


@routine
def smooth_gaps(
    record: Floats, size: int, ar: Polynomial, ma: Polynomial, gaps: Gaps, out: Floats
) -> None:
    """Add to `out` the expected error of each filled-in point, given the whole series.

    De Jong's backward recursion, on a record of full columns from `kalman_filter`.
    """
    states, lead_in = state_size(ar, ma, gaps), gaps.differencing.size - 1
    integrated, score = stack_lanes(states + 1), stack_lanes(states + 1)
    _integrate(ar, gaps.differencing, integrated)
    for t in range(size - 1, -1, -1):
        step = record[t * (states + 1) :]
        error, variance = step[0], step[1]
        carried = transition = splat(0.0)
        for j in range(states - 1, -1, -1):
            transition -= integrated[j + 1] * score[j]
            if j + 1 < states:
                carried += step[j + 2] * score[j]
            score[j + 1] = score[j]
        if gaps.missing[lead_in + t]:
            score[0] = transition
            out[lead_in + t] += lane(variance * transition + carried, 0) - error
        else:
            score[0] = (error - carried) / variance
    effect = stack_lanes(states + 1)
    for position in range(lead_in):
        if gaps.missing[position]:
            early_effect(ar, gaps.differencing, position, effect)
            for j in range(states):
                out[position] -= DIFFUSE_VARIANCE * lane(effect[j] * score[j], 0)
