"""One series' paths of demand, and what an order costs on them. Each matrix is step x path.

A *cycle* is the steps from one order's arrival to the next one's. `needs` has the demand that would
be lost so far in each cycle if nothing more were ordered, so stock beyond that is left on a shelf.
"""

import math

import numpy as np

from nightcast.numerics.jit import Floats, Ints, Matrix, kernel, routine

LONG_LOOPS = True  # so the compiler runs them on vectors
SCANNED = 3  # so few numbers of packs are all tried


@kernel
def draw_paths(
    quantiles: Matrix, scores: Floats, memory: Floats, shocks: Matrix, work: Matrix, paths: Matrix
) -> None:
    """`quantiles` is step x score. A step whose quantiles are all whole gets whole values."""
    running, drawn, spread = work[0], work[1], 0.0
    running[:] = 0.0  # each path's errors so far, in units of their `spread`
    for t in range(paths.shape[0]):
        knots, path, shock = quantiles[t], paths[t], shocks[t]
        kept, size = memory[t] if spread > 0 else 0.0, knots[knots.size - 1] - knots[0]
        fresh = math.sqrt(1 - kept * kept)
        wider = math.hypot(spread + kept * size, fresh * size)
        old, new = (spread / wider, size / wider) if wider > 0 else (0.0, 0.0)
        for p in range(path.size):
            drawn[p] = kept * running[p] + fresh * shock[p]
            running[p] = old * running[p] + new * drawn[p]
        spread, is_whole = wider, knots[0] % 1 == 0
        path[:] = knots[0]
        for k in range(scores.size - 1):
            start, width, rise = scores[k], scores[k + 1] - scores[k], knots[k + 1] - knots[k]
            is_whole, slope = is_whole and rise % 1 == 0, rise / width
            if rise != 0:
                for p in range(path.size):
                    path[p] += slope * min(max(drawn[p] - start, 0.0), width)
        for p in range(path.size):
            path[p] = max(np.rint(path[p]) if is_whole else path[p], 0.0)


@kernel
def project(
    paths: Matrix, arrivals: Floats, lead_time: int, review: int, stock: Floats, needs: Matrix
) -> None:
    """`needs` begins with the step at which tonight's order arrives."""
    stock[:] = 0.0
    for t in range(paths.shape[0]):
        demand, arriving, step = paths[t], arrivals[t], t - lead_time
        if step >= 0:
            need, before, goes_on = needs[step], needs[max(step - 1, 0)], step % review > 0
            for p in range(stock.size):
                need[p] = (before[p] if goes_on else 0.0) + max(demand[p] - arriving - stock[p], 0)
        for p in range(stock.size):
            stock[p] = max(stock[p] + arriving - demand[p], 0.0)


@kernel
def cheapest_order(
    needs: Matrix,
    groups: Ints,
    review: int,
    terms: Floats,
    levels: Floats,
    work: Matrix,
    order: Floats,
) -> None:
    """`groups` has the edges of the runs of paths that will look alike at the next review.

    `terms` is the pack, the fewest packs, and the costs of holding and of shortage. `levels` has
    room for a figure for each cycle.
    """
    pack, count = terms[0], needs.shape[1]
    work[0, :] = 0.0
    for cycle in range(levels.size):
        levels[cycle] = _top_up(needs[cycle * review : (cycle + 1) * review], 0, count, terms, work)
    # Later cycles only add to what a leftover costs, so the first one's best is about the most.
    low = terms[1]
    high = max(low, np.rint(levels[0] / pack) + 1)
    while high - low >= SCANNED:
        middle = (low + high) // 2
        here = _cost_ahead(needs, groups, review, terms, levels, work, middle * pack)
        if _cost_ahead(needs, groups, review, terms, levels, work, (middle + 1) * pack) < here:
            low = middle + 1
        else:
            high = middle
    order[0], least = 0.0, _cost_ahead(needs, groups, review, terms, levels, work, 0.0)
    for more in range(int(high - low) + 1):
        cost = _cost_ahead(needs, groups, review, terms, levels, work, (low + more) * pack)
        if cost < least:
            order[0], least = (low + more) * pack, cost


@routine
def _cost_ahead(
    needs: Matrix,
    groups: Ints,
    review: int,
    terms: Floats,
    levels: Floats,
    work: Matrix,
    order: float,
) -> float:
    """Of all cycles. Each group gets its best next order, and later ones fill up to `levels`.

    Those orders look only at their own cycles. Near an item's end, it may be cheaper to place none.
    """
    stock, count, total = work[0], needs.shape[1], 0.0
    stock[:] = order
    for cycle in range(levels.size):
        steps = needs[cycle * review : (cycle + 1) * review]
        if cycle == 1:
            for k in range(groups.size - 1):
                added = _top_up(steps, groups[k], groups[k + 1], terms, work)
                for p in range(groups[k], groups[k + 1]):
                    stock[p] += added
        elif cycle > 1:
            level = levels[cycle]
            for p in range(count):
                stock[p] = max(stock[p], level)
        total += _pass(steps, terms, work)
    stock[:], alone = order, 0.0
    for cycle in range(levels.size):
        if alone < total:
            alone += _pass(needs[cycle * review : (cycle + 1) * review], terms, work)
    return min(total, alone)


@routine
def _pass(steps: Matrix, terms: Floats, work: Matrix) -> float:
    """The cost of a cycle. The stock in `work[0]` becomes what is left at its end."""
    stock, sold = work[0], steps[steps.shape[0] - 1]
    cost = _cost(steps, 0, stock.size, terms, work, 0.0)
    for p in range(stock.size):
        stock[p] = max(stock[p] - sold[p], 0.0)
    return cost


@routine
def _top_up(steps: Matrix, first: int, stop: int, terms: Floats, work: Matrix) -> float:
    """The order that costs these paths least over one cycle. That cost is convex in it."""
    pack, low, most = terms[0], terms[1], 0.0
    for p in range(first, stop):
        most = max(most, steps[steps.shape[0] - 1, p] - work[0, p])
    if most <= 0:
        return 0.0
    high = most // pack + 1
    while low < high:
        middle = (low + high) // 2
        here = _cost(steps, first, stop, terms, work, middle * pack)
        if _cost(steps, first, stop, terms, work, (middle + 1) * pack) < here:
            low = middle + 1
        else:
            high = middle
    without = _cost(steps, first, stop, terms, work, 0.0)
    return low * pack if _cost(steps, first, stop, terms, work, low * pack) < without else 0.0


@routine
def _cost(steps: Matrix, first: int, stop: int, terms: Floats, work: Matrix, added: float) -> float:
    """Of one cycle on these paths, which begin it with their stock in `work[0]` and `added`."""
    stock, costs, holding, shortage = work[0, first:stop], work[1, first:stop], terms[2], terms[3]
    need = steps[steps.shape[0] - 1, first:stop]
    for p in range(costs.size):
        costs[p] = shortage * max(need[p] - stock[p] - added, 0.0)
    for t in range(steps.shape[0]):
        need = steps[t, first:stop]
        for p in range(costs.size):
            costs[p] += holding * max(stock[p] + added - need[p], 0.0)
    count = costs.size
    while count > 1:  # by halves, since a running sum would wait for each addition
        lower, upper = costs[: count // 2], costs[count - count // 2 : count]
        for p in range(lower.size):
            lower[p] += upper[p]
        count -= lower.size
    return costs[0]
