"""What a model must do, and the forecast that it hands to a policy."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from fairrmab.engine.arrays import Floats, Ints
from fairrmab.engine.estimation.pooling import Fitted
from fairrmab.engine.estimation.stages import by_tenure
from fairrmab.engine.estimation.tuning import KNOTS, PLAIN_EVIDENCE
from fairrmab.engine.record.record import Record
from fairrmab.engine.rules import Rules
from fairrmab.engine.setup import Setup

OUTWEIGHS_ANY_DATA = 1e18  # as a pseudo-count
OUTWEIGHED_BY_ANY_DATA = 1e-9


class Stages(NamedTuple):
    """How arms change with the time since they joined. An effect is first that on the move, and then on the reward."""

    drifts: Floats  # what is added to the next state's worth, whatever the action [state, knot]
    worth: Floats  # of each state, from −½ to ½
    effects: Floats  # of a call, in proportion [effect, knot]
    effect_errors: Floats
    usual_effects: Floats  # those that the forecast's own chances and rewards have [effect, class, state]
    log_odds: Floats  # that each effect's curve, and then each drift's, is not flat
    longest: Floats  # of the tenures at which calls were seen; a single number

    @classmethod
    def none(cls, n_classes: int, n_states: int) -> "Stages":
        return cls(
            drifts=np.zeros((n_states, len(KNOTS))),
            worth=np.zeros(n_states),
            effects=np.ones((2, len(KNOTS))),
            effect_errors=np.zeros((2, len(KNOTS))),
            usual_effects=np.ones((2, n_classes, n_states)),
            log_odds=np.full(2 + n_states, -np.inf),
            longest=np.array(0.0),
        )

    @property
    def are_plain(self) -> bool:
        return bool(self.log_odds.max() >= PLAIN_EVIDENCE)

    @property
    def plain_effect(self) -> Floats:
        """The surer of the two at each tenure that was seen, or nothing unless it is beyond doubt."""
        surer = self.log_odds[:2].argmax()
        is_plain = self.log_odds[surer] >= PLAIN_EVIDENCE
        return by_tenure(self.effects[surer])[: int(self.longest) + 1 if is_plain else 0]


@dataclass(frozen=True)
class Forecast:
    """A model's best guess, how far off it may be, and how much better it hopes that it is."""

    transitions: Floats  # [arm, state, action, next]
    transition_error: Floats  # [arm, state, action]
    rewards: Floats  # in the model's own units [arm, state, action]
    reward_error: Floats
    prior: Floats  # pseudo-counts that complete the tallies into transitions [row, state, action, next]
    prior_rows: Ints  # each arm's row of `prior`
    unit: float  # of those rewards, in the user's
    offsets: Floats  # what a reward of 0 is in the user's units [action]
    transition_bonus: Floats  # the optimism that makes a policy explore [arm, state, action]
    reward_bonus: Floats
    relevance: Floats  # the chance that each feature matters
    doubt: Floats | None = None  # the variance of the chances after a call, from a model that has no bonus [class]
    from_trails: bool = False  # whether beliefs about unseen arms are to be worked out again under this forecast
    fitted: Fitted = field(default_factory=dict)
    slip: float = 0.0  # the chance that a report is wrong
    wear: Floats = field(default_factory=lambda: np.empty(0))  # by lag; empty without any. See `estimation/wear.py`.
    wear_is_plain: bool = False  # whether it is beyond doubt; chances and rewards are then those of a fresh call
    stages: Stages | None = None

    @classmethod
    def on_unit_scale(
        cls, rules: Rules, model: tuple[Floats, Floats], errors: tuple[Floats, Floats], prior: tuple[Floats, Ints]
    ) -> "Forecast":
        """As in the paper: rewards are scaled to [0, 1], and the bonus is the whole error."""
        transitions, rewards = model
        transition_error, reward_error = errors
        pseudo_counts, prior_rows = prior
        return cls(
            transitions=transitions,
            transition_error=transition_error,
            rewards=rewards,
            reward_error=reward_error,
            prior=pseudo_counts,
            prior_rows=prior_rows,
            unit=rules.scaling.span,
            offsets=rules.offsets,
            transition_bonus=transition_error,
            reward_bonus=reward_error,
            relevance=np.empty(0),
        )

    @property
    def user_rewards(self) -> Floats:
        return self.rewards * self.unit + self.offsets

    def next_step_gain(self, rate: float) -> Floats:
        """What acting gains in this step and the next [arm, state], where a later step is active at this rate."""
        rewards = self.user_rewards
        value = rewards + np.einsum("nsaj,nj->nsa", self.transitions, rewards @ np.array([1 - rate, rate]))
        return np.asarray(value[:, :, 1] - value[:, :, 0])


class Model(Protocol):
    def fit(self, record: Record, fitted: Fitted | None = None) -> Forecast:
        """`fitted` is that of an earlier forecast under the same setup, and only saves work."""


def flat_prior(setup: Setup) -> tuple[Floats, Ints]:
    """A prior so weak that it only speaks in rows that were never visited."""
    size = setup.rules.n_states
    return np.full((1, size, 2, size), OUTWEIGHED_BY_ANY_DATA), np.zeros(setup.n_arms, np.int64)


def of_all_arms_together(fitted: Fitted) -> Fitted:
    """What still holds when arms join or change: all but the values that were fitted for each arm."""
    return {name: values for name, values in fitted.items() if name != "trails.leanings"}
