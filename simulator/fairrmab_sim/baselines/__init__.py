"""The policies that exist only for comparison: the paper's baselines, and what a team would do without the service.

`policy_named` makes any of them, or one of the service's own. Each instance serves one trial.
"""

from collections.abc import Callable
from functools import partial

from numpy.random import Generator

from fairrmab.engine.policies import POLICIES, Policy
from fairrmab_sim.baselines.fawt import FawtU
from fairrmab_sim.baselines.simple import BestRecord, Greedy, Myopic, Rota, RoundRobin
from fairrmab_sim.baselines.softfair import SoftFair
from fairrmab_sim.baselines.thompson import Thompson
from fairrmab_sim.worlds.world import SimulationError

BASELINES: dict[str, Callable[[Generator], Policy]] = {
    "fawt-u": FawtU,
    "softfair": partial(SoftFair, sharpness=30.0),
    "thompson": Thompson,
    "greedy": lambda rng: Greedy(),
    "myopic": lambda rng: Myopic(),
    "best-record": lambda rng: BestRecord(),
    "round-robin": lambda rng: RoundRobin(),
    "rota": lambda rng: Rota(),
    "random": lambda rng: Policy(),
}


def policy_named(name: str, rng: Generator) -> Policy:
    """A service policy or a baseline. `softfair:C` sets SoftFair's c."""
    family, _, sharpness = name.partition(":")
    if family == "softfair" and sharpness.replace(".", "", 1).isdecimal():
        return SoftFair(rng, float(sharpness))
    if name in BASELINES:
        return BASELINES[name](rng)
    if name in POLICIES:
        return POLICIES[name]()
    names = ", ".join([*POLICIES, *BASELINES])
    raise SimulationError(f"There is no policy {name!r}. Choose from {names}, or give your own as module:Class.")
