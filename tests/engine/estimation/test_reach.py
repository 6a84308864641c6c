import numpy as np
import pytest

from fairrmab.engine.estimation.reach import Reach, estimate_reach, hoped_for
from fairrmab.engine.estimation.tuning import WORTH_TRYING


def reach_of(record, others, labels=None):
    """The estimate for an arm with these tries, failures and last failures in a row, beside the others' records."""
    tries, failures, streaks = np.array([record, *others]).T.copy()
    labels = np.zeros_like(tries) if labels is None else np.array(labels)
    return estimate_reach(tries, failures, streaks, labels).mean[0]


def records(rng, chances, tries=8):
    failed = rng.random((len(chances), tries)) >= np.array(chances)[:, None]
    return [(tries, row.sum(), np.append(row[::-1], False).argmin()) for row in failed]


def test_what_three_failures_mean_depends_on_how_the_others_do(rng):
    assert reach_of((3, 3, 3), records(rng, [0.0] * 50 + [0.8] * 450)) < WORTH_TRYING
    assert reach_of((3, 3, 3), records(rng, [0.5] * 500)) == pytest.approx(0.45, abs=0.07)


def test_an_untried_arm_takes_after_its_class(rng):
    others = records(rng, [0.9] * 200 + [0.3] * 200)
    good, poor = (reach_of((0, 0, 0), others, [label] + [0] * 200 + [1] * 200) for label in (0, 1))
    assert good == pytest.approx(0.87, abs=0.05)
    assert poor == pytest.approx(0.33, abs=0.05)


def test_a_number_that_dies_is_noticed_whatever_its_past(rng):
    others = records(rng, [0.8] * 300)
    assert reach_of((200, 42, 2), others) > 0.7
    assert reach_of((200, 47, 7), others) < WORTH_TRYING


def test_the_estimate_is_the_same_whether_or_not_equal_records_are_tallied(rng):
    others = records(rng, [0.9] * 2000 + [0.3] * 2000)
    few, many = (reach_of((2, 1, 1), others, [last] + [0] * 2000 + [last] * 2000) for last in (1, 50))
    assert few == pytest.approx(many, rel=1e-12)


def test_the_doubt_is_that_of_the_spread_and_shrinks_with_tries(rng):
    tries, failures, streaks = np.array([(0, 0, 0), (30, 15, 0), *records(rng, rng.beta(2, 2, 3000), 20)]).T.copy()
    variances = estimate_reach(tries, failures, streaks, np.zeros_like(tries)).variance
    assert variances[:2] == pytest.approx([1 / 20, 1 / 140], rel=0.2)  # of Beta(2, 2) and Beta(17, 17)


def test_only_a_doubt_that_can_pay_back_raises_the_hope():
    reach = Reach(np.array([0.5, 0.5, 0.1]), np.array([0.05, 0.0, 0.05]))
    assert hoped_for(reach, 6.0) == pytest.approx([0.5 + np.sqrt(0.05 * np.log(2)), 0.5, 0.1])
    assert hoped_for(reach, 0.0) == pytest.approx(reach.mean)
