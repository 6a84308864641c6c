"""Discounted Whittle indices, for the FaWT-U baseline.

A state's index is the charge for an activation at which acting and not acting are equally good there.
"""

import numpy as np

from fairrmab.engine.arrays import Floats

_LEAST_WORK = 1e-12
_NEVER_INDIFFERENT = np.finfo(float).max / 2  # a charge above any other, and below the passive states' infinity


def whittle_indices(transitions: Floats, rewards: Floats, discount: float) -> Floats:
    """The charge per activation at which each state [arm, state] turns passive.

    Starting from all active, the charge rises to the next state that is indifferent, and that state goes passive. This
    is exact for indexable arms. For the others it gives the first charge at which a state is given up.
    """
    n_arms, n_states = rewards.shape[:2]
    arms = np.arange(n_arms)
    active = np.ones((n_arms, n_states), np.bool_)
    indices = np.zeros((n_arms, n_states))
    effect = discount * (transitions[:, :, 1] - transitions[:, :, 0])
    for _ in range(n_states):
        followed = np.where(active[..., None], transitions[:, :, 1], transitions[:, :, 0])
        flows = np.stack([np.where(active, rewards[:, :, 1], rewards[:, :, 0]), active], axis=2)  # reward, work
        onward = effect @ np.linalg.solve(np.eye(n_states) - discount * followed, flows)
        # What acting once adds to the discounted reward, and to the discounted number of activations.
        gain = rewards[:, :, 1] - rewards[:, :, 0] + onward[..., 0]
        work = 1 + onward[..., 1]
        charge = np.divide(gain, work, out=np.full_like(gain, _NEVER_INDIFFERENT), where=work > _LEAST_WORK)
        state = np.where(active, charge, np.inf).argmin(axis=1)
        indices[arms, state] = charge[arms, state]
        active[arms, state] = False
    return indices
