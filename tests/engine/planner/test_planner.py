from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from fairrmab.engine import planner, threads
from fairrmab.engine.planner import PlanningError, Problem, prices, solve
from fairrmab.engine.planner.highs import solve_by_highs
from fairrmab.engine.planner.prices import solve_by_prices
from tests.support.depth import cases

CHAINS = ["dense", "sparse", "deterministic", "periodic", "absorbing", "frozen when passive", "unvisited"]
STRICT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def transitions_of(chain, rng, size):
    dense = rng.dirichlet(np.ones(size), (size, 2))
    stay = np.eye(size)
    if chain == "sparse":
        kept = dense * (rng.random(dense.shape) < 0.4) + 0.2 * stay[rng.integers(size, size=(size, 2))]
        return kept / kept.sum(axis=2, keepdims=True)
    if chain == "deterministic":
        return stay[rng.integers(size, size=(size, 2))]
    if chain == "periodic":
        return np.stack([np.roll(stay, rng.integers(1, 3), axis=1) for _ in range(2)], axis=1)
    if chain == "absorbing":
        for state in rng.integers(size, size=2):
            dense[state] = stay[state]
    if chain == "frozen when passive":
        dense[:, 0] = stay
    if chain == "unvisited":
        dense[rng.random((size, 2)) < 0.6] = 1 / size
    return dense


@st.composite
def problems(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n_arms = draw(st.integers(1, 7))
    size = draw(st.integers(1, 5))
    transitions = np.array([transitions_of(draw(st.sampled_from(CHAINS)), rng, size) for _ in range(n_arms)])
    rewards = rng.random((n_arms, size, 2))
    rewards = draw(st.sampled_from([rewards, rewards.round(), rewards * [0, 1], 1e4 * rewards, rewards - 0.7]))
    radius = rng.random(rewards.shape)
    radius = draw(st.sampled_from([0 * radius, 0.05 * radius, 2 * radius, 0.2 * radius.round()]))
    if draw(st.booleans()):
        twins = rng.integers(min(2, n_arms), size=n_arms)
        transitions, rewards, radius = transitions[twins], rewards[twins], radius[twins]
    budget = draw(st.integers(1, n_arms))
    floors = np.zeros(n_arms)
    fill = draw(st.booleans())
    for arm in range(n_arms):
        left = budget - floors.sum()
        least = max(0, left - (n_arms - arm - 1)) if fill else 0
        floors[arm] = np.clip(draw(st.sampled_from([0, 1, 0.05, rng.random()])), min(least, 1), np.clip(left, 0, 1))
    caps = np.maximum(floors, rng.choice([0, 0.3, 1, rng.random()], n_arms)) if draw(st.booleans()) else None
    return Problem(
        transitions=transitions,
        rewards=rewards,
        radius=radius,
        min_share=floors,
        budget=budget,
        spend_all=draw(st.booleans()),
        max_share=caps,
    )


def flow_error(occupancy, transitions, radius):
    """The least imbalance of any transitions within the intervals that carry this occupancy."""
    size = len(occupancy)
    low = np.clip(transitions - radius[..., None], 0, 1) * occupancy[..., None]
    high = np.clip(transitions + radius[..., None], 0, 1) * occupancy[..., None]
    sums = np.vstack([np.kron(np.eye(2 * size), np.ones(size)), np.tile(np.eye(size), 2 * size)])
    errors = np.eye(3 * size)
    return linprog(
        np.r_[np.zeros(low.size), np.ones(6 * size)],
        A_eq=np.hstack([sums, errors, -errors]),
        b_eq=np.r_[occupancy.ravel(), occupancy.sum(axis=1)],
        bounds=[*zip(low.ravel(), high.ravel(), strict=True), *[(0, None)] * (6 * size)],
        options=STRICT,
    ).fun


@pytest.mark.slow
@settings(max_examples=cases(150))
@given(problems())
def test_the_plan_is_feasible_and_worth_what_highs_finds(problem):
    solution = solve(problem)
    scale = np.abs(problem.rewards).max()
    assert solution.value == pytest.approx(solve_by_highs(problem, **STRICT).value, rel=1e-7, abs=1e-10 * scale)
    assert solution.value == pytest.approx((solution.occupancy * problem.rewards).sum(), abs=1e-9 * scale)
    assert solution.occupancy.min() >= 0
    assert solution.occupancy.sum(axis=(1, 2)) == pytest.approx(1, abs=1e-9)
    assert solution.share == pytest.approx(solution.occupancy[:, :, 1].sum(axis=1), abs=1e-9)
    assert (solution.share >= problem.min_share - 1e-9).all()
    assert (solution.share <= problem.caps + 1e-9).all()
    assert solution.share.sum() <= problem.budget + 1e-9
    if problem.spend_all:
        assert solution.share.sum() == pytest.approx(min(problem.budget, problem.caps.sum()), abs=1e-8)
    for arm in zip(solution.occupancy, problem.transitions, problem.radius, strict=True):
        assert flow_error(*arm) < 1e-7


def learned_problem(n_arms, size=3, seed=0):
    rng = np.random.default_rng(seed)
    rewards, radius = rng.random((2, n_arms, size, 2))
    transitions = rng.dirichlet(np.ones(size), (n_arms, size, 2))
    return Problem(
        transitions=transitions,
        rewards=rewards,
        radius=0.01 + radius / 5,
        min_share=rng.random(n_arms) * 0.4,
        budget=n_arms // 3,
    )


@pytest.mark.slow
@settings(max_examples=cases(75))
@given(problems())
def test_a_positive_radius_never_needs_the_fallback(problem):
    widened = replace(problem, radius=problem.radius + 1e-3)
    assert not solve(widened).fallback


@pytest.mark.parametrize("method", [solve_by_prices, solve_by_highs])
def test_the_advantage_has_the_sign_of_the_fair_index(method):
    solution = method(learned_problem(40))
    visited = solution.occupancy.sum(axis=2) > 1e-9
    assert solution.advantage[visited & (solution.fair_index > 0)].min() > -1e-7
    assert solution.advantage[visited & (solution.fair_index < 1)].max() < 1e-7


def test_the_budget_price_is_the_worth_of_more_budget():
    problem = learned_problem(40)
    richer = replace(problem, budget=problem.budget + 1e-5)
    assert (solve(richer).value - solve(problem).value) / 1e-5 == pytest.approx(solve(problem).budget_price, rel=1e-4)


@pytest.mark.parametrize("hint", [-5.0, 0.0, 0.2, 1e6])
def test_a_price_hint_does_not_change_the_value(hint):
    problem = learned_problem(50)
    assert solve_by_prices(problem, hint).value == pytest.approx(solve(problem).value, rel=1e-10)


def test_threads_do_not_change_the_plan(monkeypatch):
    problem = learned_problem(6000)
    monkeypatch.setattr(threads, "CORES", 1)
    alone = solve_by_prices(problem)
    monkeypatch.setattr(threads, "CORES", 4)
    assert np.array_equal(solve_by_prices(problem).occupancy, alone.occupancy)


@pytest.mark.parametrize("n_arms", [1, 40, 6000])
def test_leaving_out_the_occupancy_changes_nothing_else(n_arms):
    problem = replace(learned_problem(n_arms), budget=0.4 * n_arms, max_share=np.full(n_arms, 0.7))
    whole = solve_by_prices(problem)
    lean = solve_by_prices(replace(problem, wants_occupancy=False))
    assert not lean.occupancy.size
    for field in vars(whole).keys() - {"occupancy"}:
        assert np.array_equal(getattr(lean, field), getattr(whole, field)), field


def test_what_is_not_certified_goes_to_highs_unless_it_is_too_large(monkeypatch):
    problem = learned_problem(9)
    certified = solve(problem)
    monkeypatch.setattr(prices, "RELATIVE_GAP", -1)
    assert solve(problem).fallback
    assert solve(problem).value == pytest.approx(certified.value)
    monkeypatch.setattr(planner, "FALLBACK_MAX_ENTRIES", 10)
    with pytest.raises(PlanningError, match="too large for HiGHS"):
        solve(problem)


@pytest.mark.parametrize("hint", [None, -5.0, 5.0])
def test_floors_that_meet_their_caps_need_no_fallback(hint):
    problem = learned_problem(30)
    solution = solve_by_prices(replace(problem, max_share=problem.min_share, spend_all=True), hint)
    assert solution.share == pytest.approx(problem.min_share)
