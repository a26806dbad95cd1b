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


class Factors(NamedTuple):
    """(1 + terms[0] B + ...) (1 + terms[plain] B^period + ...)"""

    terms: LaneBuffer
    plain: int
    seasonal: int
    period: int


class Polynomial(NamedTuple):
    terms: LaneBuffer  # from lag 0, and zero from the degree to the length of a state
    degree: int
    lags: Ints  # the positive lags that can be other than zero
    factors: Factors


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
    reduced = stack_lanes(degree + 1 + 2 * (ar.degree + 1))
    shrinks, target = reduced + (ar.degree + 1), reduced + 2 * (ar.degree + 1)
    for j in range(ar.degree + 1):
        reduced[j] = ar.terms[j]
    target[0] = splat(1.0)
    for a in range(ma.lags.size):
        term = ma.terms[ma.lags[a]]
        target[ma.lags[a]] += term
        for b in range(a + 1):
            target[ma.lags[a] - ma.lags[b]] += term * ma.terms[ma.lags[b]]

    for k in range(degree, 0, -1):
        top = target[k]
        for j in range(1, min(k - 1, ar.degree) + 1):
            target[k - j] -= top * reduced[j]
        if k <= ar.degree:
            reflection = reduced[k]
            if not all_below(lane_abs(reflection), 1.0):
                return False
            target[0] -= 2.0 * top * reflection
            shrinks[k] = 1.0 / (1.0 - reflection * reflection)
            _rotate(reduced, 1, k, reflection, shrinks[k])
    u[0] = 0.5 * target[0]
    u[1] = v[1] = splat(0.0)  # the filter reads these even where the degree is zero
    for k in range(1, degree + 1):
        u[k] = splat(0.0)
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
    w: LaneBuffer,
    size: int,
    ar: Polynomial,
    ma: Polynomial,
    u: LaneBuffer,
    v: LaneBuffer,
    settled: float,
) -> Lanes:
    """Exact innovations of a complete series; returns the log determinant.

    The Chandrasekhar recursions in Schur's form: a step costs the MA degree once the first AR
    lags have passed, and only the MA order once the variance is under `settled`. Steps are taken
    in pairs, which halves the stores and lets their divisions overlap.
    """
    product, log_determinant = splat(1.0), splat(0.0)
    t = 0
    variance = u[0]
    while t < size and not all_below(variance, settled):
        ahead, width = w + t, max(min(max(ar.degree - t, ma.degree), size - t), 1)
        v[width + 1] = splat(0.0)
        forward, backward, error = u[1], v[1], ahead[0]
        both = (variance - backward) * (variance + backward)
        precision, next_precision = 1.0 / variance, variance / both
        product *= both if t + 1 < size else variance
        reflection, gain = backward * precision, error * precision
        backward, carried = v[2] - reflection * forward, forward - reflection * v[2]
        next_error = ahead[1] - gain * forward
        next_reflection, next_gain = backward * next_precision, next_error * next_precision
        variance = both * precision - next_reflection * backward
        ahead[0], ahead[1] = error * lane_sqrt(precision), next_error * lane_sqrt(next_precision)
        for j in range(2, width + 1):
            forward, backward = u[j], v[j + 1]
            ahead[j] = ahead[j] - gain * forward - next_gain * carried
            between = backward - reflection * forward
            u[j - 1] = carried - next_reflection * between
            v[j - 1] = between - next_reflection * carried
            carried = forward - reflection * backward
        ahead[width + 1] -= next_gain * carried
        u[width], v[width] = carried, -next_reflection * carried
        if t % 8 == 6 and not all_below(product, LARGE_PRODUCT):
            log_determinant += lane_log(product)
            product = splat(1.0)
        t += 2
    _divide(w + t, max(size - t, 0), ma.factors)  # a last pair may overshoot
    return log_determinant + lane_log(product)


@routine
def _divide(w: LaneBuffer, size: int, factors: Factors) -> None:
    """As `invert_ma`, for a stretch that nothing follows: a factor at a time is fewer terms."""
    terms, plain, seasonal, period = factors
    if plain == 1 or plain == 2:
        # In registers: through memory, each step would wait on the last.
        first, second = terms[0], terms[1] if plain == 2 else splat(0.0)
        last = before = splat(0.0)
        for t in range(size):
            last, before = w[t] - second * before - first * last, last
            w[t] = last
    elif 3 <= plain <= 5:
        c1, c2, c3 = terms[0], terms[1], terms[2]
        c4, c5 = terms[3] if plain > 3 else splat(0.0), terms[4] if plain > 4 else splat(0.0)
        last = p2 = p3 = p4 = p5 = splat(0.0)  # what the shocks before the last have yet to add
        for t in range(size):
            w[t] = shock = w[t] - p2 - c1 * last
            p2, p3, p4, p5 = p3 + c2 * last, p4 + c3 * last, p5 + c4 * last, c5 * last
            last = shock
    else:
        _divide_by_factor(w, size, terms, plain, 1)
    _divide_by_factor(w, size, terms + plain, seasonal, period)


@routine
def _divide_by_factor(w: LaneBuffer, size: int, terms: LaneBuffer, count: int, stride: int) -> None:
    if count == 0:
        return
    early = min(count * stride, size) if count <= 2 else size
    for t in range(stride, early):
        total = w[t]
        for j in range(min(count, t if stride == 1 else t // stride), 0, -1):
            total -= terms[j - 1] * w[t - j * stride]
        w[t] = total
    first, last = terms[0], terms[count - 1]
    for t in range(early, size if count == 1 else 0):
        w[t] -= first * w[t - stride]
    for t in range(early, size if count == 2 else 0):
        w[t] = w[t] - last * w[t - 2 * stride] - first * w[t - stride]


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
    integrated = stack_lanes(state_size(ar, ma, gaps) + 1 if gaps.present else 0)
    if gaps.present:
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
    _divide(w + start, size - start, ma.factors)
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
    settled: float,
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
    calm, last_gap = 0, size - 1
    while last_gap >= 0 and not gaps.missing[lead_in + last_gap]:
        last_gap -= 1
    for t in range(size):
        if calm > states and t > last_gap and not recorded:
            _divide(w + t, size - t, ma.factors)
            break
        missing = gaps.missing[lead_in + t]
        variance, error = covariance[0], w[t]
        if recorded:
            record[t * recorded] = lane(error, 0)
            for j in range(recorded - 1):
                record[t * recorded + 1 + j] = lane(covariance[j], 0)
        calm = calm + 1 if not missing and all_below(variance, settled) else 0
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
