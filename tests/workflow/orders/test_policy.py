"""The order on given paths, against searches that try everything."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from pytest import approx

from nightcast.workflow.orders.policy import Orders, orders_on
from nightcast.workflow.orders.terms import Terms

MOST = 9  # no case needs a larger order


def every_path(outcomes):
    """Step x path, from each step's equally likely demands."""
    return np.array(list(product(*outcomes)), dtype=float).T.copy()


def allowed(terms, most=MOST):
    return [0, *(x for x in range(terms.pack, most + 1, terms.pack) if x >= terms.minimum)]


def best_costs(outcomes, arrivals, terms):
    """Of each first order, by dynamic programming over every later order and every demand."""
    lead_time, steps = terms.lead_time, len(outcomes)

    @cache
    def from_step(step, stock, due):
        if step == steps:
            return 0.0
        is_review = step % terms.review == 0 and step + lead_time < steps
        return min(after(x, step, stock, due) for x in (allowed(terms) if is_review else [0]))

    def after(order, step, stock, due):
        arriving, *due = (x + order * (k == lead_time) for k, x in enumerate(due))
        total = 0.0
        for demand in outcomes[step]:
            left = stock + arriving - demand
            total += terms.holding_cost * max(left, 0) + terms.shortage_cost * max(-left, 0)
            total += from_step(step + 1, max(left, 0), tuple(due))
        return total / len(outcomes[step])

    due = (*arrivals, *[0] * steps)[:steps]
    return {order: after(order, 0, 0, due) for order in allowed(terms)}


@st.composite
def cases(draw):
    lead_time, review = draw(st.sampled_from([(0, 1), (1, 1), (2, 1), (3, 1)]))
    demands = st.lists(st.integers(0, 3), min_size=2, max_size=3)
    outcomes = [draw(demands) for _ in range(lead_time + 2 * review)]
    arrivals = [draw(st.integers(0, 2)) for _ in outcomes]
    pack, minimum = draw(st.sampled_from([(1, 0), (1, 0), (2, 0), (1, 3), (2, 3)]))
    costs = draw(st.sampled_from([0.1, 0.2, 0.5, 1.0])), draw(st.sampled_from([0.5, 1.0, 4.0]))
    return outcomes, arrivals, Terms(lead_time, review, pack, minimum, None, *costs)


def chosen(outcomes, arrivals, terms):
    steps, given = (
        np.array([[0], [len(outcomes)]]),
        (np.array([x], float) for x in (arrivals, terms)),
    )
    return Orders(*orders_on(every_path(outcomes), *steps, *given)[0])


@seed(0)
@settings(max_examples=150, deadline=None, database=None)
@given(cases())
def test_over_two_cycles_no_policy_costs_less(case):
    costs = best_costs(*case)
    assert costs[chosen(*case).quantities] == approx(min(costs.values()))


@pytest.mark.parametrize("lead_time", [0, 1, 3])
@pytest.mark.parametrize(("pack", "minimum"), [(1, 0), (2, 0), (1, 4)])
def test_nor_does_one_when_a_cycle_has_several_steps(lead_time, pack, minimum):
    outcomes = [[0, 1], [0, 2], [1, 3], [0, 1], [0, 2], [0, 3], [1, 2]][: lead_time + 4]
    case = outcomes, [1, 0, 0, 1], Terms(lead_time, 2, pack, minimum, None, 0.3, 2.0)
    costs = best_costs(*case)
    assert costs[chosen(*case).quantities] == approx(min(costs.values()))


@pytest.mark.parametrize(
    ("outcomes", "terms"),
    [
        # A seller that dies: what is left is held to the end.
        ([[0, 1]] * 2 + [[0]] * 5, Terms(0, 1, 1, 0, None, 0.7, 1.0)),
        ([[0, 1, 2]] * 3 + [[0]] * 4, Terms(1, 1, 1, 0, None, 0.2, 1.0)),
        # A slow seller, whose leftover would wait for weeks
        ([[0, 0, 0, 1]] * 6, Terms(2, 1, 1, 0, None, 0.3, 1.0)),
        # A pack that no one cycle pays for, though its sales together do
        ([[1]] * 6, Terms(0, 1, 6, 0, None, 0.3, 1.0)),
    ],
)
def test_over_many_cycles_it_is_still_the_best_order(outcomes, terms):
    costs = best_costs(outcomes, [0], terms)
    assert costs[chosen(outcomes, [0], terms).quantities] == approx(min(costs.values()))


def test_a_leftover_that_would_be_held_for_long_is_not_ordered():
    terms, first = Terms(0, 1, 1, 0, None, 0.2, 1.0), [0, 0, 1]
    assert chosen([first, *[[1]] * 5], [0], terms).quantities == 1
    assert chosen([first, *[[0]] * 5], [0], terms).quantities == 0


@seed(0)
@settings(max_examples=100, deadline=None, database=None)
@given(cases(), st.sampled_from([0.5, 0.8, 0.95]), st.integers(1, 2))
def test_a_service_level_gets_the_least_order_that_meets_it(case, service, review):
    outcomes, arrivals, terms = case
    terms = Terms(terms.lead_time, review, terms.pack, terms.minimum, service)

    def risk(order):
        failures = []
        for path in product(*outcomes):
            stock, has_run_out = 0, False
            for step in range(terms.cover):
                stock += arrivals[step] + order * (step == terms.lead_time) - path[step]
                has_run_out |= stock < 0 and step >= terms.lead_time
                stock = max(stock, 0)
            failures.append(has_run_out)
        return np.mean(failures)

    least = next(x for x in allowed(terms) if risk(x) <= 1 - service + 1e-12)
    assert chosen(outcomes, arrivals, terms) == (least, approx(risk(least)))
