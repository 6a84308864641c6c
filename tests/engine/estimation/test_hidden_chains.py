import numpy as np
import pytest

from fairrmab.engine.record.row import Observation
from tests.support.learners import forecast_of, learner_of


@pytest.mark.parametrize("n_states", [2, 3])
def test_sticky_chains_are_learned_from_sightings_that_are_never_a_step_apart(rng, n_states):
    stay, n_arms = np.eye(n_states), 600
    chain = np.stack([0.8 * stay + 0.2 / n_states, 0.7 * stay + 0.3 * np.roll(stay, 1, axis=1)], axis=1)
    learner = learner_of("fair-plus", [0] * n_arms, 1, n_states=n_states, state_rewards=tuple(range(n_states)))
    states, unseen, seen = rng.integers(n_states, size=n_arms), np.full(n_arms, -1, np.int8), np.zeros(n_arms, bool)
    observed = None
    for _ in range(80):
        actions = rng.random(n_arms) < 0.3
        learner.replay(Observation(unseen, observed=observed), np.flatnonzero(actions))
        seen = ~seen & (rng.random(n_arms) < 0.4)
        observed = np.where(seen, states, -1).astype(np.int8)
        states = rng.multinomial(1, chain[states, actions.astype(int)]).argmax(axis=1)
    assert not learner.record.evidence.tallies.any()
    assert forecast_of(learner).transitions.mean(axis=0) == pytest.approx(chain, abs=0.06)
    learner.decide(Observation(unseen, observed=observed))
    assert learner.belief[np.arange(n_arms), states].mean() > 1.15 / n_states
