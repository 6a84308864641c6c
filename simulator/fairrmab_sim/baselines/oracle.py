"""The policy that gain is measured against."""

from fairrmab.engine.arrays import Floats
from fairrmab.engine.estimation.reach import GRID
from fairrmab.engine.memory import Memory
from fairrmab.engine.policies import FairIndex
from fairrmab.engine.policies.base import Estimates
from fairrmab.engine.policies.fair_plus import FairPlus
from fairrmab_sim.worlds.world import World


class Oracle(FairPlus, FairIndex):
    """`fair-plus`, told the true chances and reach. It keeps the same rules."""

    explores_reach = False

    def __init__(self, world: World) -> None:
        super().__init__()
        self.world = world
        chances = world.answer_chances
        self.true_reach = chances.clip(GRID[0]) if (chances < 1).any() else None

    def estimate(self, memory: Memory) -> Estimates:
        memory.known_transitions = self.world.transitions_at(memory.step)[: memory.n_arms]
        return FairIndex.estimate(self, memory)

    def plan_is_due(self, memory: Memory) -> bool:
        return memory.stale or memory.step == self.world.first_scored_step

    def reach(self, memory: Memory) -> Floats | None:
        return None if self.true_reach is None else self.true_reach[: memory.n_arms]
