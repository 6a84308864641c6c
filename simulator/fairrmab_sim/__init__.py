"""Simulated worlds, baselines and experiments.

The public interface is the `fairrmab-sim` command, the names here, and the Gymnasium environments that importing this
package registers.
"""

from importlib.util import find_spec

from fairrmab_sim.backtesting.running import backtest
from fairrmab_sim.comparing import compare
from fairrmab_sim.worlds.world import SimulationError

__all__ = ["SimulationError", "backtest", "compare"]

if find_spec("gymnasium"):
    from fairrmab_sim.gym_envs import register_scenarios

    register_scenarios()
