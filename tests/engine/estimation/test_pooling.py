import numpy as np
import pytest

from fairrmab.engine.estimation.pooled_rewards import centre_and_scale, pool_rewards
from fairrmab.engine.estimation.pooled_transitions import pool_transitions


def pooled_transitions(counts, labels):
    estimate, _ = pool_transitions(counts, labels, terms=None, horizon=0.0, fitted={})
    return estimate.mean


def transition_error(labels, truth, visits, rng):
    tallies = rng.multinomial(visits, truth).astype(float)
    return np.abs(pooled_transitions(tallies, labels) - truth).mean()


def test_true_classes_help_and_shuffled_ones_do_no_harm():
    rng = np.random.default_rng(0)
    classes = np.arange(600) % 6
    truth = rng.dirichlet(np.ones(3), (6, 3, 2))[classes]
    true, none, shuffled = (
        transition_error(labels, truth, 5, np.random.default_rng(1))
        for labels in (classes, np.zeros_like(classes), rng.permutation(classes))
    )
    assert true < none / 3
    assert shuffled == pytest.approx(none, rel=0.02)


def test_an_arm_with_much_data_outweighs_its_class():
    truth = np.tile([0.9, 0.1], (50, 2, 2, 1))
    truth[0] = [0.2, 0.8]
    assert pooled_transitions(truth * 2000, np.zeros(50, int))[0] == pytest.approx(truth[0], abs=0.02)


def reward_sums(draws):
    """From draws [arm, state, repeat] of the active action."""
    return np.stack([np.ones_like(draws), draws, draws**2], axis=-1).sum(axis=2)[:, :, None]


def pooled_rewards(sums, labels):
    centre, scale = centre_and_scale(sums)
    estimate = pool_rewards(sums, labels, terms=None, horizon=0.0, fitted={})
    return centre + scale * estimate.mean, scale * estimate.error


def test_a_steady_reward_is_learned_sooner_than_a_noisy_one():
    rng = np.random.default_rng(0)
    labels = np.zeros(40, int)
    means = rng.uniform(0.3, 0.7, (40, 1, 1))
    steady, steady_error = pooled_rewards(reward_sums(rng.normal(means, 0.005, (40, 1, 3))), labels)
    _, noisy_error = pooled_rewards(reward_sums(1.0 * (rng.random((40, 1, 3)) < means)), labels)
    assert steady == pytest.approx(means, abs=0.015)
    assert steady_error.mean() < noisy_error.mean() / 5


def test_what_an_arm_does_when_idle_tells_what_it_does_when_active_only_where_that_holds_for_others(rng):
    idle = rng.beta(4, 4, (800, 2))
    for active, low, high in ((idle + (1 - idle) * 0.1, 0.6, 1), (rng.permutation(idle), -0.1, 0.2)):
        up = np.stack([idle, active], axis=2)
        counts = rng.multinomial([60, 3], np.stack([1 - up, up], axis=3)).astype(float)
        counts[:100, :, 1] = 0
        guess = pooled_transitions(counts, np.zeros(800, int))[:100, :, 1, 1]
        assert low < np.polyfit(idle[:100].ravel(), guess.ravel(), 1)[0] < high
