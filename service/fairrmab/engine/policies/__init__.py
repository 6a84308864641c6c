"""The policies that a deployment can name. Each deployment has an instance of its own."""

from fairrmab.engine.policies.base import Policy
from fairrmab.engine.policies.fair_index import FairIndex
from fairrmab.engine.policies.fair_plus import FairPlus
from fairrmab.engine.policies.fair_ucrl import FairUcrl
from fairrmab.engine.policies.g_fair_ucrl import GreedyFairUcrl

__all__ = ["POLICIES", "FairIndex", "Policy"]

POLICIES: dict[str, type[Policy]] = {
    "fair-plus": FairPlus,
    "fair-ucrl": FairUcrl,
    "g-fair-ucrl": GreedyFairUcrl,
    "fair-index": FairIndex,
}
