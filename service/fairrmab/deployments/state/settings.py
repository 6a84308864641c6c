"""A deployment's name, policy, states and rules, and the rules as JSON values, for the log and for the API."""

import hmac
from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

from fairrmab.deployments.state.callers import shown_caller
from fairrmab.engine.estimation.counts import UNOBSERVED
from fairrmab.engine.floors.limits import Group
from fairrmab.engine.floors.team.crews import Caller
from fairrmab.engine.rules import Rules

PUBLISHED = ("fair-ucrl", "g-fair-ucrl", "fair-index")  # the paper's policies
CONTACT_RULES = ("retries", "min_gap", "max_gap", "first_gap", "max_share", "spend", "groups", "callers")
OPTIONAL_RULES = (*CONTACT_RULES, "half_life", "state_cuts", "holdout", "min_share")
CHANGEABLE = ("grace", *OPTIONAL_RULES)


def timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds")


def plain_rules(rules: Rules, names: tuple[str, ...]) -> dict[str, Any]:
    """Those rules as JSON values. A group is its id, label number, minimum and maximum, and a caller its fields."""
    values = {name: getattr(rules, name) for name in names}
    if "groups" in values:
        values["groups"] = [[g.id, g.number, g.min_per_step, g.max_per_step] for g in rules.groups]
    if "callers" in values:
        values["callers"] = [list(astuple(caller)) for caller in rules.callers]
    if values.get("state_cuts"):
        values["state_cuts"] = list(values["state_cuts"])
    return values


def shown_rules(rules: Rules) -> dict[str, Any]:
    """The rules that can change, as the API gives them."""
    groups = [
        {"id": g.id, "min_per_step": g.min_per_step or None, "max_per_step": g.max_per_step} for g in rules.groups
    ]
    return plain_rules(rules, CHANGEABLE) | {"groups": groups, "callers": list(map(shown_caller, rules.callers))}


def changed_rules(rules: Rules, values: Mapping[str, Any]) -> Rules:
    """The rules with these values, which are as `plain_rules` gives them."""
    changes = dict(values)
    if "groups" in values:
        changes["groups"] = tuple(Group(*fields) for fields in values["groups"])
    if "callers" in values:
        changes["callers"] = tuple(Caller(*fields) for fields in values["callers"])
    if values.get("state_cuts"):
        changes["state_cuts"] = tuple(values["state_cuts"])
    return replace(rules, **changes)


def optional_rules_in_use(rules: Rules) -> dict[str, Any]:
    """Those that differ from their defaults."""
    defaults = plain_rules(Rules(rules.n_states), OPTIONAL_RULES)
    return {name: value for name, value in plain_rules(rules, OPTIONAL_RULES).items() if value != defaults[name]}


@dataclass(frozen=True)
class Settings:
    id: str
    created_at: float
    digest: str  # of the request that created it
    policy: str
    states: list[str]
    rules: Rules

    @property
    def is_published(self) -> bool:
        """Whether the policy is one of the paper's. Those keep no contact rules, and learn from whole steps alone."""
        return self.policy in PUBLISHED

    def digest_of(self, arm_id: str) -> str:
        """It tells whether an id is that of an erased arm. Its key is this deployment's own, and is never shown."""
        key = f"{self.digest} {self.created_at!r}"
        return hmac.new(key.encode(), arm_id.encode(errors="surrogatepass"), "sha256").hexdigest()

    @cached_property
    def state_codes(self) -> dict[str, int]:
        return {label: code for code, label in enumerate(self.states)}

    @cached_property
    def state_spellings(self) -> dict[str | int | None, int]:
        """Each way that a request may spell a state, and its code. The state "3" may also be sent as the number 3."""
        codes: dict[str | int | None, int] = {None: UNOBSERVED}
        for label, code in self.state_codes.items():
            codes[label] = code
            if label.removeprefix("-").isdecimal() and str(int(label)) == label:
                codes[int(label)] = code
        return codes

    def state_label(self, code: int) -> str | None:
        """None where the code says that no state is known."""
        return self.states[code] if code >= 0 else None
