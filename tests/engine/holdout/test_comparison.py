"""The draw of the sides, and the statistics that compare them."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.impact import Case, outcomes, rates
from fairrmab.engine.holdout.comparison import bound_at_any_time, contrast
from fairrmab.engine.holdout.sides import ROTA, Holdout


def test_two_sides_that_vary_alike_in_one_stratum_have_students_error(rng):
    on_rota = np.arange(40) < 20
    values = np.tile(rng.normal(size=20), 2) + np.where(on_rota, 0, 1)
    found = contrast(np.zeros(40, int), on_rota, steps=np.full(40, 3.0), earned=3 * values)
    usual = stats.ttest_ind(values[20:], values[:20])
    assert found.difference / found.error == pytest.approx(usual.statistic)
    assert found.margin(stats.norm.ppf(0.975)) == pytest.approx(found.error * stats.t.ppf(0.975, 19))


def test_strata_take_out_what_they_explain_and_small_ones_are_merged(rng):
    strata = np.append(np.arange(200) // 100, [7, 8, 9])
    on_rota = np.arange(203) % 5 == 0
    earned = np.where(strata == 1, 100.0, 0.0) + rng.normal(size=203) + np.where(on_rota, 0, 2)
    found = contrast(strata, on_rota, steps=np.ones(203), earned=earned)
    assert found.difference == pytest.approx(2, abs=0.5)
    assert found.error == pytest.approx(0.18, abs=0.03)


def test_a_random_walk_seldom_ever_crosses_the_bound(rng):
    steps = np.arange(1, 1001)
    scores = np.abs(rng.normal(size=(3000, 1000)).cumsum(axis=1)) / np.sqrt(steps)
    bounds = [bound_at_any_time(step) for step in steps]
    assert 0.02 < (scores > bounds).any(axis=1).mean() < 0.05


@pytest.mark.slow
def test_every_arm_has_the_same_chance_of_the_rota_however_it_joins(rng):
    strata = np.array([0, 0, 0, 1, 2, 2, 0, 1, 1, 0])
    drawn = []
    for _ in range(1500):
        holdout = Holdout(0.3, 0)
        for arms in (np.arange(6), np.array([6]), np.array([7, 8]), np.array([9])):
            holdout = holdout.with_sides(10, arms, holdout.draw(arms, strata[arms], rng), strata[arms])
        drawn.append(holdout.sides == ROTA)
        assert drawn[-1][strata == 0].sum() in (1, 2)
    assert np.mean(drawn, axis=0) == pytest.approx(np.full(10, 0.3), abs=0.04)


@pytest.mark.slow
def test_with_no_true_effect_the_interval_covers_zero_and_no_verdict_is_given():
    """The short form of `make bench-impact`."""
    cases = (
        Case(60, steps=8, turnover=0.05),
        Case(60, steps=8, rewards="skewed"),
        Case(150, steps=8, rewards="calls", failed=0.4),
    )
    covered, alarmed, found = np.mean([rates(case, outcomes(case, range(40))) for case in cases], axis=0)
    assert 0.93 <= covered < 1
    assert alarmed <= 0.04
    assert 0.72 <= found <= 0.95


def test_a_small_side_that_varies_more_keeps_its_own_variance(rng):
    on_rota = np.arange(100) < 20
    values = rng.normal(size=100) * np.where(on_rota, 1, 0.01)
    found = contrast(np.zeros(100, int), on_rota, np.ones(100), values)
    assert found.error >= stats.sem(values[:20])
    assert found.freedom < 25


@pytest.mark.slow
def test_where_acting_helps_the_interval_covers_the_truth():
    case = Case(200, steps=20, needy=0.3)
    covered, _, _ = rates(case, outcomes(case, range(70)))
    assert covered >= 0.92
