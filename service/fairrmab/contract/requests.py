"""Request bodies. They are strict: `true` is no number, "3" no count, and an unknown field is refused."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, NotRequired

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, GetPydanticSchema, Tag, WithJsonSchema, with_config
from pydantic_core import core_schema
from typing_extensions import TypedDict

from fairrmab import limits
from fairrmab.arm_fields import ARM_FIELDS
from fairrmab.contract.faults import FORM

_STRICT = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False, cache_strings=False)


def _either(message: str, *choices: core_schema.CoreSchema) -> GetPydanticSchema:
    """A union that fails with one message and not with one per choice."""
    schema = core_schema.union_schema(
        list(choices), mode="left_to_right", custom_error_type="either", custom_error_message=message
    )
    return GetPydanticSchema(lambda source, handler: schema)


def _one_message(message: str) -> GetPydanticSchema:
    return GetPydanticSchema(
        lambda source, handler: core_schema.custom_error_schema(handler(source), "either", custom_error_message=message)
    )


def _fit_for_a_path(name: str) -> str:
    if "/" in name or name in (".", "..") or not name.isprintable():
        raise ValueError("It becomes part of a URL, so it cannot be '.' or '..', or hold '/' or control characters")
    return name


_INTEGER = core_schema.int_schema(strict=True, gt=-(10**100), lt=10**100)
_NAME = core_schema.str_schema(strict=True, min_length=1, max_length=limits.MAX_NAME_LENGTH, pattern="^[^\\x00]*$")
_AS_TEXT = WithJsonSchema({"type": ["string", "integer"], "minLength": 1, "maxLength": limits.MAX_NAME_LENGTH})
Name = Annotated[
    str,
    _either(
        f"Input should be text of 1 to {limits.MAX_NAME_LENGTH} characters without NUL, or an integer",
        _NAME,
        core_schema.no_info_after_validator_function(str, _INTEGER),
    ),
    _AS_TEXT,
]
# Looked up as it comes, which spares a Python call for every arm of every step.
StateLabel = Annotated[
    str | int, _either("Input should be a state label", core_schema.str_schema(strict=True), _INTEGER), _AS_TEXT
]
Share = Annotated[float, Field(ge=0, le=1)]
Reward = Annotated[float, Field(ge=-limits.MAX_MAGNITUDE, le=limits.MAX_MAGNITUDE)]
Budget = Annotated[int, Field(ge=1, le=limits.MAX_ARMS)]
Places = Annotated[int, Field(ge=0, le=limits.MAX_ARMS)]
Step = Annotated[int, Field(ge=0, le=2**53)]
Gap = Annotated[int, Field(ge=1, le=limits.MAX_STEPS)]
Grace = Annotated[int, Field(ge=0, le=limits.MAX_STEPS)]
_FIRST_ERROR = Field(fail_fast=True)
_A_FORM = Tag(FORM)
_FIRST_THAT_FITS = Field(union_mode="left_to_right")
_PER_STATE = Field(min_length=1, max_length=limits.MAX_STATES, fail_fast=True)
_PER_ACTION = Field(min_length=2, max_length=2, fail_fast=True)
Names = Annotated[list[Name], _FIRST_ERROR]
Rewards = Annotated[dict[str, float | None], _FIRST_ERROR]
Outcomes = Annotated[dict[str, bool | None], _FIRST_ERROR]
Unlisted = Literal["advised", "failed", "not_reached"]  # The last two mean the same.
TransitionTable = Annotated[list[Annotated[list[Annotated[list[Share], _PER_STATE]], _PER_ACTION]], _PER_STATE]
RewardTable = Annotated[list[Annotated[list[Reward], _PER_ACTION]], _PER_STATE]
RadiusTable = Annotated[list[Annotated[list[Annotated[float, Field(ge=0)]], _PER_ACTION]], _PER_STATE]

# One that is not finite is refused later, where its arm's id is known.
FeatureValue = Annotated[
    bool | float | str,
    _either(
        f"Input should be a number, true or false, or text of 1 to {limits.MAX_NAME_LENGTH} characters",
        core_schema.float_schema(strict=True, allow_inf_nan=True),
        core_schema.bool_schema(strict=True),
        _NAME,
    ),
]
Features = Annotated[dict[Name, FeatureValue | None], Field(max_length=limits.MAX_FEATURES, fail_fast=True)]
States = Annotated[dict[str, StateLabel | None], _FIRST_ERROR]
# A list is in the order of the roster.
StatesOrList = Annotated[
    Annotated[States, _A_FORM] | Annotated[list[StateLabel | None], _FIRST_ERROR, _A_FORM], _FIRST_THAT_FITS
]
RewardsOrList = Annotated[
    Annotated[Rewards, _A_FORM] | Annotated[list[float | None], _FIRST_ERROR, _A_FORM], _FIRST_THAT_FITS
]
Scores = Annotated[
    Annotated[dict[str, float], _FIRST_ERROR, _A_FORM] | Annotated[list[float], _FIRST_ERROR, _A_FORM], _FIRST_THAT_FITS
]

_ACCEPTED: dict[str, Any] = {"share": Share, "steps": Gap, "label": Name}
ARM_FIELD_TYPES = {name: _ACCEPTED[field.kind] | None for name, field in ARM_FIELDS.items()}  # Null takes one back.

Day = Annotated[str, Field(max_length=50, examples=["2027-01-04"])]
Absence = TypedDict("Absence", {"from": Day, "to": NotRequired[Day | None]})
with_config(_STRICT)(Absence)
LIFE_FIELD_TYPES: dict[str, Any] = {
    **dict.fromkeys(("joined", "until", "call_back", "last_contact"), Day | None),
    "away": Annotated[list[Absence], Field(max_length=limits.MAX_ABSENCES, fail_fast=True)] | None,
    "same_as": Name | None,
    "retired_because": Name | None,
}

_DETAIL = core_schema.str_schema(strict=True, max_length=limits.MAX_CONTACT_LENGTH)
ContactDetail = Annotated[
    str,
    _either(
        f"Input should be text of up to {limits.MAX_CONTACT_LENGTH} characters",
        _DETAIL,
        core_schema.no_info_after_validator_function(str, _INTEGER),
    ),
]
Contact = Annotated[
    Annotated[dict[Name, ContactDetail | None], Field(max_length=limits.MAX_CONTACT_TITLES, fail_fast=True), _A_FORM]
    | Annotated[ContactDetail, AfterValidator(lambda text: {"Contact": text}), _A_FORM],
    _FIRST_THAT_FITS,
]

if TYPE_CHECKING:
    ArmSpec = dict[str, Any]
    Arms = list[ArmSpec]
else:
    _OPTIONAL = ARM_FIELD_TYPES | {"features": Features | None, "transitions": TransitionTable, "rewards": RewardTable}
    _OPTIONAL |= {"retired": bool | None, "reset_reach": bool | None, "contact": Contact | None} | LIFE_FIELD_TYPES
    ArmSpec = TypedDict("ArmSpec", {"id": Name} | {name: NotRequired[kind] for name, kind in _OPTIONAL.items()})
    with_config(_STRICT)(ArmSpec)
    _ID_ALONE = Annotated[Name, AfterValidator(lambda name: {"id": name}), _A_FORM]
    Arms = Annotated[list[Annotated[Annotated[ArmSpec, _A_FORM] | _ID_ALONE, _FIRST_THAT_FITS]], _FIRST_ERROR]


@with_config(_STRICT)
class ModelledArm(TypedDict):
    """`transitions` is [state][action][next]; `rewards` and `radius` are [state][action]. Action 0 is passive."""

    id: Name
    min_share: NotRequired[Share]
    transitions: TransitionTable
    rewards: RewardTable
    radius: NotRequired[RadiusTable | None]


def _shown_as(example: dict[str, Any]) -> ConfigDict:
    return _STRICT | ConfigDict(json_schema_extra={"examples": [example]})


class GroupSpec(BaseModel):
    model_config = _STRICT

    id: Name
    min_per_step: Places | None = None
    max_per_step: Places | None = None


class CallerSpec(BaseModel):
    model_config = _STRICT

    id: Name
    capacity: Places = Field(description="The most arms on their list in a step.")
    serves: Annotated[dict[Name, Annotated[Names, Field(min_length=1)]], _FIRST_ERROR] | None = Field(
        None, description="Values of group, class or text features, all of which must match. Default: everyone."
    )
    away: Annotated[list[Absence], Field(max_length=limits.MAX_ABSENCES, fail_fast=True)] | None = None


class CalendarSpec(BaseModel):
    """A new one needs `every` and `start`. Of one that is there, only `closed` and `end` can change."""

    model_config = _STRICT

    every: str | None = Field(None, max_length=50, description="day, week or month, or a number of them: 2 weeks.")
    start: Day | None = Field(None, description="The first day of the first step.")
    zone: str | None = Field(None, max_length=100, description="As in Asia/Kolkata. Default: UTC.")
    closed: Annotated[list[Day], Field(max_length=limits.MAX_CLOSED_DAYS, fail_fast=True)] | None = Field(
        None, description="A period that holds one of these days has no calls."
    )
    end: Day | None = Field(None, description="The last day.")


class OptionalRules(BaseModel):
    """All but `min_share`, `calendar` and `state_cuts` are for fair-plus. Shares and gaps can also be set per arm."""

    model_config = _STRICT

    min_share: Share = Field(0.0, description="The floor of every arm that has none of its own.")
    retries: int = Field(
        2, ge=0, le=limits.MAX_RETRIES, description="Further tries for each activation of a floor. 0 also ends a gap's."
    )
    min_gap: Gap = Field(1, description="An arm that was activated is not advised again for so many steps.")
    max_gap: Gap | None = Field(None, description="An arm is to be reached in any so many available steps.")
    first_gap: Gap | None = Field(None, description="An arm is first to be reached within so many available steps.")
    max_share: Share = Field(1.0, description="The largest share of its available steps in which an arm is activated.")
    spend: Literal["all", "useful"] = Field("all", description="`useful` advises only where that is expected to help.")
    groups: Annotated[list[GroupSpec], Field(max_length=limits.MAX_GROUPS, fail_fast=True)] | None = None
    callers: Annotated[list[CallerSpec], Field(max_length=limits.MAX_CALLERS, fail_fast=True)] | None = None
    half_life: float | None = Field(
        None, gt=0, le=limits.MAX_STEPS, description="An observation so many steps old counts half."
    )
    holdout: float = Field(0.0, ge=0, le=limits.MAX_HOLDOUT, description="The share of arms that a plain rota serves.")
    calendar: CalendarSpec | None = Field(None, description="With one, each step is a period of real time.")
    state_cuts: Annotated[list[float], _PER_STATE] | None = Field(
        None, description="Rising numbers that turn a measurement into a state. A value on a cut belongs above it."
    )


class DeploymentSpec(OptionalRules):
    model_config = _shown_as(
        {
            "id": "clinic",
            "budget": 2,
            "states": ["low", "mid", "high"],
            "arms": [{"id": "p1", "min_share": 0.1, "class": "north"}, {"id": "p2", "min_share": 0.25}, {"id": "p3"}],
        }
    )

    id: Annotated[Name, AfterValidator(_fit_for_a_path)]
    budget: Budget = Field(description="Arms activated per step.")
    states: Annotated[
        Annotated[int, Field(ge=1, le=limits.MAX_STATES)] | Annotated[list[Name], _PER_STATE],
        _one_message(f"Input should be a list of 1 to {limits.MAX_STATES} labels, or their count"),
    ]
    arms: Arms = []
    policy: Literal["fair-plus", "fair-ucrl", "g-fair-ucrl", "fair-index"] = "fair-plus"
    episode_length: int = Field(20, ge=1, le=limits.MAX_STEPS, description="Steps between re-solves.")
    grace: Grace | None = Field(None, description="Steps by which an arm may trail. Default: `episode_length`.")
    reward_range: list[Reward] | None = Field(None, min_length=2, max_length=2, description="Default: [0, 1].")
    passive_rewards: bool = Field(False, description="Whether arms that were not activated earn too.")
    state_rewards: (
        Annotated[dict[str, Reward], _FIRST_ERROR, _A_FORM] | Annotated[list[Reward], _FIRST_ERROR, _A_FORM] | None
    ) = Field(None, description="A known reward for each state, by label or in order, earned whatever the action.")
    epsilon: float = Field(0.1, gt=0, lt=1, description="ε in the paper's confidence radius.")
    seed: int | None = Field(None, ge=0, lt=2**63, description="Default: drawn, then stored.")


class DeploymentChange(OptionalRules):
    """A field that is left out keeps its value. Null takes back a gap, `half_life`, `state_cuts` or a list."""

    model_config = _STRICT | ConfigDict(json_schema_extra={"examples": [{"budget": 2}], "minProperties": 1})

    budget: Budget = 1
    grace: Grace = 0


class RosterChange(BaseModel):
    """A field that is left out keeps its value, or takes its default for a new arm."""

    model_config = _shown_as({"arms": [{"id": "p4", "min_share": 0.1, "class": "south"}]})

    arms: Arms


class StepRequest(BaseModel):
    """What can be asked of one step, in the body of `/decide` and in the query of a sheet alike."""

    model_config = _STRICT

    step: Step | None = Field(None, description="The retry key, counted from 0. Default: the next step, or today's.")
    request_id: Name | None = Field(
        None, description="A retry key that needs no `step`. Only the same id gets the same step."
    )
    budget: Places | None = Field(None, description="For this step only.")
    group_budgets: Annotated[dict[str, Places], _FIRST_ERROR] | None = Field(
        None, description="By group, its maximum for this step only. In a query, each is as in north=0."
    )
    capacities: Annotated[dict[str, Places], _FIRST_ERROR] | None = Field(
        None, description="By caller, for this step only. In a query, each is as in c1=0."
    )
    include: Names | None = Field(None, description="Arms that must be on this list, whatever the other rules say.")
    date: str | None = Field(
        None,
        max_length=50,
        description="The step's day, which under a calendar picks the step. Default: today.",
        examples=["2027-01-04"],
    )
    ranked: bool = Field(False, description="Order `activate`, the most needed first. A call list always is.")
    reserves: Places | None = Field(None, description="How many of the next best to name, to replace failed calls.")
    dry_run: bool = Field(False, description="Answer, and say what was understood, but store nothing.")


class SheetRequest(StepRequest):
    keep: list[str] = Field([], description="Columns to copy to the list, as in Name,Phone.")
    unlisted: Unlisted | None = Field(None, description="`failed` for advised arms that the file does not list.")
    skip_unknown_arms: bool = Field(False, description="Pass over the rows that name nobody on the roster.")
    format: Literal["csv", "xlsx", "json"] | None = Field(None, description="Default: by `Accept`, or else csv.")


class DecideRequest(StepRequest):
    model_config = _shown_as({"deployment": "clinic", "step": 0, "states": {"p1": "low", "p2": "high", "p3": "mid"}})

    deployment: Name
    states: StatesOrList = Field({}, description="The states now, by arm or in the order of the roster.")
    measurements: Rewards | None = Field(None, description="In place of states, under `state_cuts`.")
    observed: States | None = Field(None, description="States of the step before that have become known since.")
    rewards: RewardsOrList | None = Field(
        None, description="Of the step before. An omitted reward is unknown, not zero."
    )
    outcomes: Outcomes | None = Field(None, description="Whether these arms' calls of the step before got through.")
    activated: Names | None = Field(None, description="All who really were activated in the step before.")
    unavailable: Names | None = Field(None, description="Arms that cannot be activated now.")
    scores: Scores | None = Field(None, description="Your own merit for each arm, higher first. Others come last.")


class Feedback(BaseModel):
    model_config = _shown_as({"step": 0, "rewards": {"p1": 0}})

    step: Step | None = None
    date: Day | None = Field(None, description="Under a calendar, any day of the step, in place of `step`.")
    rewards: Rewards | None = None
    states: States | None = None
    measurements: Rewards | None = None
    outcomes: Outcomes | None = Field(
        None, description="Whether these arms' calls got through. Others stay as they are."
    )
    activated: Names | None = None
    correct: bool = Field(False, description="Replace what the step has for these arms. Null then takes a value away.")


class PlanRequest(BaseModel):
    model_config = _shown_as(
        {
            "budget": 1,
            "arms": [
                {
                    "id": name,
                    "min_share": 0.2,
                    "transitions": [[[0.9, 0.1], [1 - lift, lift]], [[0.3, 0.7], [0.1, 0.9]]],
                    "rewards": [[0, 0], [1, 1]],
                }
                for name, lift in (("a", 0.25), ("b", 0.75))
            ],
        }
    )

    budget: float = Field(ge=0, le=limits.MAX_ARMS)
    arms: Annotated[list[ModelledArm], Field(min_length=1, fail_fast=True)]


class KeySpec(BaseModel):
    model_config = _shown_as({"name": "north", "role": "write", "deployments": ["clinic"]})

    name: Name
    role: Literal["read", "write", "caller"]
    caller: Name | None = Field(None, description="Whose lists a caller's key opens. Default: the key's name.")
    deployments: Annotated[list[Name], Field(max_length=limits.MAX_GROUPS, fail_fast=True)] | None = Field(
        None, description="They need not exist yet. Default: all. A caller's key has one, which must exist."
    )
    expires: str | None = Field(None, max_length=50, description="A day or a time in ISO 8601, in UTC unless it says.")
