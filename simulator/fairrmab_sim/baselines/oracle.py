"""How much could a policy earn if it had nothing to learn? The oracle shows it, and its reward is a gain of 1."""

from dataclasses import dataclass, replace

import numpy as np

from fairrmab.engine.arrays import Floats
from fairrmab.engine.estimation.pooling import Fitted
from fairrmab.engine.estimation.stages import hats
from fairrmab.engine.estimation.tuning import KNOTS, REACHES
from fairrmab.engine.models.forecast import Forecast, Stages
from fairrmab.engine.models.given import Given
from fairrmab.engine.policies.base import Plan
from fairrmab.engine.policies.fair_plus import FairPlus
from fairrmab.engine.record.record import Record
from fairrmab_sim.worlds.world import World


@dataclass
class _Truth(Given):
    """The world's own model, as it is in the record's step."""

    world: World

    def transitions(self, record: Record) -> Floats:
        return self.world.transitions_at(record.step)[: record.setup.n_arms]

    def fit(self, record: Record, fitted: Fitted | None = None) -> Forecast:
        return replace(
            super().fit(record),
            from_trails=True,
            slip=self.world.untidiness.misreported if self.world.n_states > 1 else 0.0,
            wear=np.array(self.world.wear),
            stages=self._stages(record) if self.world.stage_effects else None,
        )

    def _stages(self, record: Record) -> Stages:
        """As near to the truth as straight lines between the knots come."""
        tenures = np.arange(KNOTS[-1] + 1)
        truth = np.take(self.world.stage_effects, tenures, mode="clip")
        effect = np.linalg.lstsq(hats(tenures), truth)[0].clip(0)
        flat = Stages.none(record.setup.class_ranks.max() + 1, self.world.n_states)
        return flat._replace(effects=np.array([effect, effect]), log_odds=-flat.log_odds)


class Oracle(FairPlus):
    """`fair-plus`, told the true chances, reach, wear, stages and share of wrong reports. It keeps the same rules."""

    def __init__(self, world: World, tiring: float = 1) -> None:
        self.tiring = tiring
        self.world = world
        self.model = _Truth(world)
        chances = world.answer_chances
        self.true_reach = chances.clip(REACHES[0]) if (chances < 1).any() else None

    def plan(self, record: Record, last: Plan | None, stale: bool) -> Plan | None:
        has_run_out = last is not None and last.has_run_out_by(record.step)
        if stale or has_run_out or record.step == self.world.first_scored_step:  # Its chances may change then.
            return super().plan(record, last, stale=True)
        return None

    def _reach(self, record: Record) -> Floats | None:
        return None if self.true_reach is None else self.true_reach[: record.setup.n_arms]

    def _hoped_reach(self, record: Record, reach: Floats) -> Floats:
        return reach
