"""Learns transitions from the gaps between sightings.

Each class's chain is fitted to the exact likelihood of its gaps. Each gap then becomes as many plain transitions as it
is worth, so that pooling and features can use it: nearly one for a short gap, and little for a long one, after which
the chain has forgotten how it began.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, softmax

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.compiling import compiled, compiled_lean
from fairrmab.engine.estimation.chain_doubt import ACTION_SPREAD, ChainDoubt, prior_pull
from fairrmab.engine.estimation.pooled_transitions import normalised, totals_of
from fairrmab.engine.estimation.pooling import sum_by_label
from fairrmab.engine.estimation.sightings import ARM, FIRST, LAST, LONGEST_PATH, PATH, lengths_of, walk

ROUNDS = 30
FITTING_WORK = 1_000_000  # steps of paths × states², in one round
STICKINESS = 1.0  # States that tend to last are likelier than the alternating ones that long gaps fit as well.
# The arms of a class differ, so two sightings of one arm agree more often than the class's chain explains, however far
# apart. *Likeness* is that excess. Without it the fit takes every chain to be far stickier than it is.
LIKENESS, LIKENESS_SPREAD = -3.0, 0.7  # its prior, in log odds


class _Chains(NamedTuple):
    logs: Floats  # of the chances [class, state, action, next]
    likeness: float  # as log odds


class _Evidence(NamedTuple):
    direct: Floats  # counts [class, state, action, next]
    gaps: Ints  # distinct ones
    labels: Ints
    weights: Floats


@compiled_lean
def _score(
    chain: Floats, likeness: float, memory: Floats, gap: Ints, scratch: Floats, worth: Floats, pull: Floats
) -> tuple[float, float]:
    """Write the gap's pull on the log chances. Returns its log likelihood, and its pull on `likeness`.

    `worth` is how much of each row's effect lasts to the gap's end, where `memory` is what outlasts a step's action.
    """
    forward, backward, n_states = scratch[0], scratch[1], len(chain)
    length = walk(chain, gap[FIRST], gap[PATH], forward)
    same = 1.0 * (gap[FIRST] == gap[LAST])
    likelihood = (1 - likeness) * forward[length, gap[LAST]] + likeness * same + 1e-300
    pull[:], worth[:], lasting = 0.0, 0.0, 1.0
    for j in range(n_states):
        backward[length, j] = (j == gap[LAST]) * (1 - likeness) / likelihood
    for t in range(length - 1, -1, -1):
        action = gap[PATH] >> (length - 1 - t) & 1
        for s in range(n_states):
            ahead = 0.0
            for j in range(n_states):
                ahead += chain[s, action, j] * backward[t + 1, j]
            backward[t, s] = ahead
            for j in range(n_states):
                pull[s, action, j] += forward[t, s] * chain[s, action, j] * (backward[t + 1, j] - ahead)
            worth[s, action] += forward[t, s] * lasting
        lasting *= memory[action]
    return np.log(likelihood), (same - forward[length, gap[LAST]]) / likelihood


@compiled
def _add_gaps(
    chains: Floats,
    likeness: float,
    memories: Floats,
    gaps: Ints,
    labels: Ints,
    weights: Floats,
    as_counts: bool,
    sums: Floats,
) -> tuple[float, float]:
    """Add each gap's pull to its class's sums, or `as_counts` its plain transitions to its arm's.

    Those pull as the gap does and weigh as much, shared between the rows that could each explain it. Like gaps that are
    neighbours are worked out once. Returns the log likelihood, and the pull on `likeness`.
    """
    n_states = chains.shape[1]
    scratch = np.empty((2, LONGEST_PATH + 1, n_states))
    worth = np.empty((n_states, 2))
    pull = np.empty(chains.shape[1:])
    last, own, total = (-1, -1, -1, -1), (0.0, 0.0), (0.0, 0.0)
    for i in range(len(gaps)):
        kind, chain = (labels[i], gaps[i, FIRST], gaps[i, LAST], gaps[i, PATH]), chains[labels[i]]
        if kind != last:
            last, own = kind, _score(chain, likeness, memories[labels[i]], gaps[i], scratch, worth, pull)
            if as_counts:
                whole = worth.sum()
                for s, a, j in np.ndindex(pull.shape):
                    pull[s, a, j] = (pull[s, a, j] + worth[s, a] ** 2 * chain[s, a, j]) * worth[s, a] / whole
        total = (total[0] + weights[i] * own[0], total[1] + weights[i] * own[1])
        row = gaps[i, ARM] if as_counts else labels[i]
        for s, a, j in np.ndindex(pull.shape):
            sums[row, s, a, j] += weights[i] * pull[s, a, j]
    return total


def _fit(evidence: _Evidence, centre: Floats, start: _Chains) -> _Chains:
    """The likeliest ones, under a normal prior around the centre."""
    direct, gaps, labels, weights = evidence
    seen, no_memory = totals_of(direct), np.zeros((len(direct), 2))
    # Steps are scaled to what each class has seen, so that all converge together.
    amounts = np.bincount(labels, weights, len(direct)) / 8 + direct.sum(axis=(1, 2, 3))
    steps = (1 / ACTION_SPREAD**2 + amounts / (4 * direct.shape[1] ** 2))[:, None, None, None] ** -0.5
    likeness_step = (1 / LIKENESS_SPREAD**2 + weights.sum() / 400) ** -0.5

    def moved(moves: Floats) -> _Chains:
        return _Chains(start.logs + steps * moves[1:].reshape(direct.shape), start.likeness + likeness_step * moves[0])

    def misfit(moves: Floats) -> tuple[float, Floats]:
        logs, odds = moved(moves)
        chains, offsets, likeness = softmax(logs, axis=3), logs - centre, float(expit(odds))
        restoring = prior_pull(offsets)
        pull, surprise = direct - seen * chains, (odds - LIKENESS) / LIKENESS_SPREAD
        likelihood, own_pull = _add_gaps(chains, likeness, no_memory, gaps, labels, weights, False, pull)
        likelihood += (direct * np.log(chains + 1e-300)).sum()
        slope = likeness_step * (surprise / LIKENESS_SPREAD - own_pull * likeness * (1 - likeness))
        return ((offsets * restoring).sum() + surprise**2) / 2 - likelihood, np.append(
            slope, steps * (restoring - pull)
        )

    found = minimize(
        misfit, np.zeros(1 + direct.size), jac=True, method="L-BFGS-B", options={"maxfun": ROUNDS, "gtol": 0.01}
    )
    return moved(found.x)


def _distinct(gaps: Ints, weights: Floats, firsts: Ints, n_states: int) -> tuple[Ints, Floats]:
    """One gap of each kind, with the weight of all. Where those are too many, the rarer kinds are sampled."""
    distinct, summed = gaps[firsts], np.add.reduceat(weights, firsts)
    work = lengths_of(distinct[:, PATH].copy()) * n_states**2
    if work.sum() <= FITTING_WORK:
        return distinct, summed
    sizes = np.diff(firsts, append=len(gaps))
    rates = np.geomspace(1e-6, 1, 25)
    rate = max((rate for rate in rates if np.minimum(1, sizes * rate) @ work <= FITTING_WORK), default=rates[0])
    chances = np.minimum(1, sizes * rate)
    drawn = np.random.default_rng(0).random(len(chances)) < chances
    return distinct[drawn], (summed / chances)[drawn]


@compiled
def _pulls(chains: Floats, likeness: float, gaps: Ints, labels: Ints) -> Floats:
    n_states = chains.shape[1]
    scratch, worth = np.empty((2, LONGEST_PATH + 1, n_states)), np.empty((n_states, 2))
    pulls, no_memory = np.empty((len(gaps), n_states, 2, n_states)), np.zeros(2)
    for i in range(len(gaps)):
        _score(chains[labels[i]], likeness, no_memory, gaps[i], scratch, worth, pulls[i])
    return pulls


def with_gaps(counts: Floats, gaps: Ints, weights: Floats, labels: Ints) -> tuple[Floats, ChainDoubt | None]:
    """Counts [arm, state, action, next], with what the gaps are worth added to them.

    Where gaps are much of what is known, also the classes' chains and the doubt about them.
    """
    n_states = counts.shape[1]
    # Products wrap around. Two kinds that collide, once in 10¹⁹ pairs, are taken for one in the fit.
    ends = (labels[gaps[:, ARM]] * n_states + gaps[:, FIRST]) * n_states + gaps[:, LAST]
    kinds = gaps[:, PATH] * 0x1E3779B97F4A7C15 + ends
    order = np.argsort(kinds, kind="stable")
    gaps, weights = gaps[order], weights[order]
    distinct, summed = _distinct(
        gaps, weights, np.flatnonzero(np.diff(kinds[order], prepend=~kinds[order[0]])), n_states
    )
    evidence = _Evidence(sum_by_label(counts, labels), distinct, labels[distinct[:, ARM]], summed)
    centre = STICKINESS * np.eye(n_states)[None, :, None].repeat(2, axis=2) / 2
    fitted = _fit(
        _Evidence(evidence.direct.sum(axis=0, keepdims=True), distinct, 0 * evidence.labels, summed),
        centre,
        _Chains(centre, LIKENESS),
    )
    if len(evidence.direct) > 1:
        centre = fitted.logs
        fitted = _fit(evidence, centre, fitted)
    chains, sums = softmax(fitted.logs, axis=3), counts.copy()
    memories = np.abs(chains - chains.mean(axis=1, keepdims=True)).sum(axis=3).max(axis=1).clip(0.05, 1)
    _add_gaps(chains, float(expit(fitted.likeness)), memories, gaps, labels[gaps[:, ARM]], weights, True, sums)
    # A pull can take a count below 0. Cutting it off there moves the class's mean, which is then put back.
    kept, totals = np.maximum(sums, 0), totals_of(sums).clip(0)
    for _ in range(3):
        kept = normalised(kept) * totals
        kept *= (chains / normalised(sum_by_label(kept, labels)))[labels]
    kept = normalised(kept) * totals
    if weights.sum() < counts.sum() / 3:
        return kept, None
    pulls = _pulls(chains, float(expit(fitted.likeness)), distinct, evidence.labels)
    return kept, ChainDoubt(chains, evidence.direct, pulls, evidence.labels, summed)


def centred_on(chains: Floats, transitions: Floats, counts: Floats, labels: Ints) -> Floats:
    """The arms' transitions, tilted so that each class's mean is its chain.

    Pooling shrinks each row on its own, and so undoes what the gaps say about the rows together.
    """
    means = normalised(sum_by_label(transitions * (totals_of(counts) + 1e-6), labels))
    return normalised(transitions * (chains / means)[labels])
