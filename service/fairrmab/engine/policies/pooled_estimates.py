"""The estimates of `fair-plus`, put together from all that a memory holds."""

from typing import NamedTuple

import numpy as np

from fairrmab.engine.arrays import AnyArray, Floats, Ints
from fairrmab.engine.compiling import compiled_lean
from fairrmab.engine.estimation import sightings
from fairrmab.engine.estimation.chain_doubt import ChainDoubt
from fairrmab.engine.estimation.exploration import Estimate
from fairrmab.engine.estimation.hidden_chains import centred_on, with_gaps
from fairrmab.engine.estimation.pooled_rewards import centre_and_scale, pool_rewards
from fairrmab.engine.estimation.pooled_transitions import pool_transitions
from fairrmab.engine.estimation.strays import without_strays
from fairrmab.engine.memory import Memory
from fairrmab.engine.policies.base import OUTWEIGHS_ANY_DATA, Estimates
from fairrmab.engine.threads import side_by_side

FIRST_HORIZON = 20  # steps
SIX_DIGITS = -(2**32)  # a mask for a float; bytes that are 0 in every row are not stored


class _Rewards(NamedTuple):
    estimate: Estimate
    unit: float
    offsets: Floats


def steps_left(memory: Memory) -> float:
    """Those over which learning can pay back. A programme is taken to last as long again as it has."""
    return float(min(FIRST_HORIZON + memory.step, memory.rules.half_life or np.inf))


def _horizon(memory: Memory) -> float:
    """The same, in visits to a state."""
    return steps_left(memory) / memory.rules.n_states


def _transition_counts(memory: Memory, labels: Ints) -> tuple[AnyArray, ChainDoubt | None]:
    counts = memory.faded_tallies if memory.rules.half_life else memory.tallies
    if not len(memory.gaps) or memory.rules.n_states == 1:
        return counts, None
    weights = memory.rules.fade ** np.maximum(memory.step - memory.gaps[:, sightings.STEP], 0)
    return with_gaps(np.asarray(counts, np.float64), memory.gaps, weights, labels)


def _known_rewards(memory: Memory) -> _Rewards:
    known, zeros = np.array(memory.rules.state_rewards, float), np.zeros((memory.n_arms, memory.rules.n_states, 2))
    low, unit = float(known.min()), float(np.ptp(known)) or 1.0
    return _Rewards(Estimate(zeros + (known[:, None] - low) / unit, zeros, zeros, np.empty(0)), unit, np.full(2, low))


def _learned_rewards(memory: Memory, labels: Ints) -> _Rewards:
    """In units of the spread of the rewards seen, so that neither the user's units nor the declared range matter."""
    rules, scaling, earning = memory.rules, memory.rules.scaling, memory.rules.earning_actions
    sums = memory.faded_sums if rules.half_life else memory.reward_sums
    sums = np.ascontiguousarray(without_strays(sums, memory.extremes, scaling)[:, :, earning])
    centre, scale = centre_and_scale(sums)
    unit, offsets = scale * scaling.span, np.zeros(2)
    offsets[earning] = centre * scaling.span + scaling.origin
    pooled = pool_rewards(sums, labels, memory.terms, _horizon(memory))
    mean, error, bonus = (np.zeros((memory.n_arms, rules.n_states, 2)) for _ in range(3))
    mean[..., earning], error[..., earning], bonus[..., earning] = pooled[:3]
    return _Rewards(Estimate(mean, error, bonus, pooled.relevance), unit, offsets)


def _prior(memory: Memory, transitions: Floats, pooled: Floats, labels: Ints) -> tuple[Floats, Ints]:
    """What `Plan.prior` adds to the tallies to carry beliefs forward. A row per class is enough for plain arms."""
    if memory.terms or len(memory.gaps) or memory.rules.half_life:
        rows = transitions * OUTWEIGHS_ANY_DATA
        rows.view(np.int64)[...] &= SIX_DIGITS
        return rows, np.arange(memory.n_arms)
    return pooled, labels


@compiled_lean
def _hope_for_the_untaken(counts: AnyArray, first: Floats, second: Floats) -> None:
    """What an arm does anyway is learned at no cost, so each bonus counts as far as its action is the one not taken."""
    for n, s in np.ndindex(counts.shape[:2]):
        idle, active = 1.0, 0.0
        for j in range(counts.shape[3]):
            idle, active = idle + counts[n, s, 0, j], active + counts[n, s, 1, j]
        for a, untaken in enumerate((active / (idle + active), idle / (idle + active))):
            first[n, s, a] *= untaken
            second[n, s, a] *= untaken


def pooled_estimates(memory: Memory) -> Estimates:
    """Posterior means, with posterior standard deviations as the errors."""
    labels = memory.class_ranks
    counts, doubt = _transition_counts(memory, labels)
    known, terms = memory.rules.state_rewards is not None, memory.terms
    (moves, pooled), (rewards, unit, offsets) = side_by_side(
        lambda: pool_transitions(counts, labels, terms, _horizon(memory)),
        lambda: _known_rewards(memory) if known else _learned_rewards(memory, labels),
        counts.size,
    )
    if doubt:
        moves = moves._replace(mean=centred_on(doubt.chains, moves.mean, counts, labels))
    _hope_for_the_untaken(counts, moves.bonus, rewards.bonus)
    return Estimates(
        moves.mean,
        moves.error,
        rewards.mean,
        rewards.error,
        *_prior(memory, moves.mean, pooled, labels),
        unit,
        offsets,
        moves.bonus,
        rewards.bonus,
        np.maximum(moves.relevance, rewards.relevance) if len(rewards.relevance) else moves.relevance,
        doubt,
    )
