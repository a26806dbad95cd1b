"""Paths of demand, and the order that suits them. A series' matrix is step x path.

A *cycle* is the steps from one order's arrival to the next one's. `needs` has the demand that would
be lost so far in each cycle if nothing more were ordered, so stock beyond that is left on a shelf.
`work` has three rows of scratch, the first of which holds that further stock on each path.
"""

import math

import numpy as np

from nightcast.numerics.jit import Floats, Ints, Matrix, kernel, routine, stack_floats, stack_ints

LONG_LOOPS = True  # so the compiler runs them on vectors
LEAD_TIME, REVIEW, PACK, MINIMUM, SERVICE, HOLDING, SHORTAGE = range(7)  # the places of the terms
OCTILES = (-1.15, -0.674, -0.319, 0.0, 0.319, 0.674, 1.15)  # of a standard normal
GROUPS = len(OCTILES) + 1
ROUNDING = 1e-9


@kernel
def draw_paths(
    quantiles: Matrix,
    memory: Floats,
    offsets: Ints,
    scores: Floats,
    shocks: Matrix,
    work: Matrix,
    paths: Matrix,
) -> None:
    """The series' steps lie end to end. `quantiles` has a column for each normal score."""
    running, drawn = work[0], work[1]
    for i in range(offsets.size - 1):
        running[:], spread = 0.0, 0.0  # each path's errors so far, and their unit
        for t in range(offsets[i], offsets[i + 1]):
            knots, shock = quantiles[t], shocks[t - offsets[i]]
            kept, size = memory[t] if spread > 0 else 0.0, knots[knots.size - 1] - knots[0]
            fresh = math.sqrt(1 - kept * kept)
            wider = math.hypot(spread + kept * size, fresh * size)
            old, new = (spread / wider, size / wider) if wider > 0 else (0.0, 0.0)
            for p in range(drawn.size):
                drawn[p] = kept * running[p] + fresh * shock[p]
                running[p] = old * running[p] + new * drawn[p]
            spread = wider
            _demand_at(drawn, knots, scores, paths[t])


@routine
def _demand_at(drawn: Floats, knots: Floats, scores: Floats, demand: Floats) -> None:
    """Along straight lines through the quantiles. It is whole if they all are."""
    demand[:], is_whole = knots[0], knots[0] % 1 == 0
    for k in range(scores.size - 1):
        start, width, rise = scores[k], scores[k + 1] - scores[k], knots[k + 1] - knots[k]
        if rise != 0:
            is_whole, slope = is_whole and rise % 1 == 0, rise / width
            for p in range(demand.size):
                demand[p] += slope * min(max(drawn[p] - start, 0.0), width)
    for p in range(demand.size):
        demand[p] = max(np.rint(demand[p]) if is_whole else demand[p], 0.0)


@kernel
def choose_orders(
    paths: Matrix,
    firsts: Ints,
    stops: Ints,
    arrivals: Matrix,
    terms: Matrix,
    room: Matrix,
    levels: Floats,
    found: Matrix,
) -> None:
    """Each series' order and its risk, from its rows of `paths`, which it puts in another order.

    `room` has three more rows than any series, and `levels` as many figures.
    """
    work, groups = room[:3], stack_ints(GROUPS + 1)
    for i in range(firsts.size):
        own, demand = terms[i], paths[firsts[i] : stops[i]]
        lead_time, review = int(own[LEAD_TIME]), int(own[REVIEW])
        needs, has_costs = room[3 : 3 + demand.shape[0] - lead_time], math.isnan(own[SERVICE])
        if has_costs:
            _group(demand, review, groups, work)
        _project(demand, arrivals[i], lead_time, review, work[0], needs)
        if has_costs:
            order = _cheapest(needs, groups, own, levels[: -(-needs.shape[0] // review)], work)
        else:
            order = _least_that_serves(needs[review - 1], own)
        found[i, 0], found[i, 1] = order, _risk(needs[review - 1], order, own)


@routine
def _project(
    paths: Matrix, arrivals: Floats, lead_time: int, review: int, stock: Floats, needs: Matrix
) -> None:
    """`needs` begins with the step at which tonight's order arrives."""
    stock[:] = 0.0
    for t in range(paths.shape[0]):
        demand, arriving, step = paths[t], arrivals[t] if t < arrivals.size else 0.0, t - lead_time
        if step >= 0:
            need = needs[step]
            for p in range(stock.size):
                need[p] = max(demand[p] - arriving - stock[p], 0.0)
            if step % review > 0:
                before = needs[step - 1]
                for p in range(stock.size):
                    need[p] += before[p]
        for p in range(stock.size):
            stock[p] = max(stock[p] + arriving - demand[p], 0.0)


@routine
def _risk(need: Floats, order: float, terms: Floats) -> float:
    enough, short = order + ROUNDING * max(order, terms[PACK]), 0
    for p in range(need.size):
        short += need[p] > enough
    return short / need.size


@routine
def _least_that_serves(need: Floats, terms: Floats) -> float:
    pack, allowed = terms[PACK], 1 - terms[SERVICE] + ROUNDING
    low, high = 0.0, 1.0
    while _risk(need, high * pack, terms) > allowed:
        low, high = high + 1, 4 * high
    while low < high:
        middle = (low + high) // 2
        if _risk(need, middle * pack, terms) <= allowed:
            high = middle
        else:
            low = middle + 1
    return pack * max(low, _fewest_packs(terms)) if low > 0 else 0.0


@routine
def _group(paths: Matrix, review: int, groups: Ints, work: Matrix) -> None:
    """Sorts the paths into runs that will look alike at the next review, and gives their edges."""
    seen, places, spare = work[0], work[1], work[2]
    seen[:] = 0.0
    for t in range(review):
        for p in range(seen.size):
            seen[p] += paths[t, p]
    for p in range(seen.size):
        spare[p] = seen[p]
    mean = _sum(spare) / seen.size
    for p in range(seen.size):
        spare[p] = (seen[p] - mean) ** 2
    sd = math.sqrt(_sum(spare) / seen.size)
    spare[:], groups[:], filled = 0.0, 0, stack_floats(GROUPS)
    for score in OCTILES:
        for p in range(seen.size):
            spare[p] += seen[p] > mean + score * sd
    for p in range(seen.size):
        groups[int(spare[p]) + 1] += 1
    for k in range(GROUPS):
        filled[k] = groups[k]
        groups[k + 1] += groups[k]
    for p in range(seen.size):
        places[int(filled[int(spare[p])])] = p
        filled[int(spare[p])] += 1
    for t in range(paths.shape[0]):
        path = paths[t]
        for p in range(seen.size):
            spare[p] = path[np.uint64(places[p])]
        for p in range(seen.size):
            path[p] = spare[p]


@routine
def _cheapest(needs: Matrix, groups: Ints, terms: Floats, levels: Floats, work: Matrix) -> float:
    """A search in ever smaller strides, from the order that is best for its own cycle alone."""
    pack, review, fewest = terms[PACK], int(terms[REVIEW]), _fewest_packs(terms)
    work[0, :] = 0.0
    for cycle in range(levels.size):
        steps = needs[cycle * review : (cycle + 1) * review]
        levels[cycle] = _top_up(steps, 0, needs.shape[1], terms, work) if cycle != 1 else 0.0
    packs = max(np.rint(levels[0] / pack), fewest)
    least = _cost_ahead(needs, groups, terms, levels, work, packs * pack)
    stride, failures = -max(packs // 16, 1.0), 0
    while stride != 0:
        cost = math.inf
        if packs + stride >= fewest:
            cost = _cost_ahead(needs, groups, terms, levels, work, (packs + stride) * pack)
        if cost < least:
            packs, least, failures = packs + stride, cost, 1  # the way back is known to be worse
        elif failures == 0:
            stride, failures = -stride, 1
        else:
            stride, failures = -(abs(stride) // 2), 0
    return packs * pack if least < _cost_ahead(needs, groups, terms, levels, work, 0.0) else 0.0


@routine
def _cost_ahead(
    needs: Matrix, groups: Ints, terms: Floats, levels: Floats, work: Matrix, order: float
) -> float:
    """Of all cycles. Each group gets its best next order, and later ones fill up to `levels`.

    Those orders look only at their own cycles. Near an item's end, it may be cheaper to place none.
    """
    stock, review, total = work[0], int(terms[REVIEW]), 0.0
    stock[:] = order
    for cycle in range(levels.size):
        steps, level = needs[cycle * review : (cycle + 1) * review], levels[cycle]
        if cycle == 1:
            for k in range(GROUPS):
                added, own = (
                    _top_up(steps, groups[k], groups[k + 1], terms, work),
                    stock[groups[k] : groups[k + 1]],
                )
                for p in range(own.size):
                    own[p] += added
        elif cycle > 1:
            for p in range(stock.size):
                stock[p] = max(stock[p], level)
        total += _pass(steps, terms, work)
    stock[:], alone = order, 0.0
    for cycle in range(levels.size):
        if alone < total:
            alone += _pass(needs[cycle * review : (cycle + 1) * review], terms, work)
    return min(total, alone)


@routine
def _pass(steps: Matrix, terms: Floats, work: Matrix) -> float:
    """The cost of a cycle. The stock becomes what is left at its end."""
    stock, costs, holding, shortage = work[0], work[1], terms[HOLDING], terms[SHORTAGE]
    costs[:] = 0.0
    for t in range(steps.shape[0]):
        need = steps[t]
        for p in range(stock.size):
            costs[p] += max(stock[p] - need[p], 0.0)
    need = steps[steps.shape[0] - 1]
    for p in range(stock.size):
        costs[p] = holding * costs[p] + shortage * max(need[p] - stock[p], 0.0)
        stock[p] = max(stock[p] - need[p], 0.0)
    return _sum(costs)


@routine
def _top_up(steps: Matrix, first: int, stop: int, terms: Floats, work: Matrix) -> float:
    """The order that costs these paths least over one cycle. Each pack saves less than the last."""
    pack, fewest = terms[PACK], _fewest_packs(terms)
    if first == stop or _saving(steps, first, stop, terms, work, 0.0, fewest * pack) <= 0:
        return 0.0
    low, high = fewest, 2 * fewest
    while _saving(steps, first, stop, terms, work, high * pack, pack) > 0:
        low, high = high + 1, 4 * high
    while low < high:
        middle = (low + high) // 2
        if _saving(steps, first, stop, terms, work, middle * pack, pack) > 0:
            low = middle + 1
        else:
            high = middle
    return low * pack


@routine
def _saving(
    steps: Matrix, first: int, stop: int, terms: Floats, work: Matrix, added: float, more: float
) -> float:
    """What so many `more` units save over one cycle, on top of the stock and those `added`."""
    stock, held = work[0, first:stop], work[1, first:stop]
    held[:], holding, shortage = 0.0, terms[HOLDING], terms[SHORTAGE]
    for t in range(steps.shape[0]):
        need = steps[t, first:stop]
        for p in range(stock.size):
            held[p] += min(max(stock[p] + (added + more) - need[p], 0.0), more)
    need = steps[steps.shape[0] - 1, first:stop]
    for p in range(stock.size):
        held[p] = shortage * min(max(need[p] - stock[p] - added, 0.0), more) - holding * held[p]
    return _sum(held)


@routine
def _fewest_packs(terms: Floats) -> float:
    return max(np.ceil(terms[MINIMUM] / terms[PACK] - ROUNDING), 1.0)


@routine
def _sum(values: Floats) -> float:
    """By halves and in place, since a running sum would wait for each addition."""
    count = values.size
    while count > 1:
        lower, upper = values[: count // 2], values[count - count // 2 : count]
        for p in range(lower.size):
            lower[p] += upper[p]
        count -= lower.size
    return values[0]
