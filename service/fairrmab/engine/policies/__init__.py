"""The policies that a deployment can name. A policy makes a plan now and then, and ranks the arms in every step."""

from fairrmab.engine.policies.base import Policy
from fairrmab.engine.policies.fair_plus import FairPlus
from fairrmab.engine.policies.published import FairIndex, FairUcrl, GreedyFairUcrl

__all__ = ["POLICIES", "Policy"]

POLICIES: dict[str, type[Policy]] = {
    "fair-plus": FairPlus,
    "fair-ucrl": FairUcrl,
    "g-fair-ucrl": GreedyFairUcrl,
    "fair-index": FairIndex,
}
