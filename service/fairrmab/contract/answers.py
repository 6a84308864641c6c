"""Answer bodies. Tables are [state][action], transitions [state][action][next], and action 0 is passive."""

from typing import Any, Literal, NotRequired

from typing_extensions import TypedDict

from fairrmab.arm_fields import ArmSettings

Status = Literal["met", "within_grace", "violated"]
Verdict = Literal["kept", "broken", "unconfirmed"]
Reason = Literal["forced", "chosen", "outranked", "held_back", "unavailable", "retired", "not_yet_considered"]
Rule = Literal[
    "min_share",
    "max_gap",
    "first_gap",
    "min_per_step",
    "retries",
    "min_gap",
    "max_share",
    "max_per_step",
    "spend",
    "include",
    "group_budgets",
    "call_back",
    "callers",
    "scores",
]


class Choice(TypedDict):
    option: str
    meaning: str


class Problem(TypedDict):
    """RFC 9457."""

    type: str
    title: str
    status: int
    detail: str
    expected_step: NotRequired[int]
    choices: NotRequired[list[Choice]]  # where a file can be read in several ways


Absence = TypedDict("Absence", {"from": str, "to": str | None})


class RosterEntry(ArmSettings):
    """`/metrics` and its exports leave out the optional fields."""

    id: str
    retired: bool
    holdout: bool
    features: NotRequired[dict[str, bool | float | str]]
    joined: NotRequired[str | None]
    until: NotRequired[str | None]
    away: NotRequired[list[Absence]]
    call_back: NotRequired[str | None]
    last_contact: NotRequired[str | None]
    same_as: NotRequired[str | None]
    retired_because: NotRequired[str | None]


class RosterPage(TypedDict):
    arms: list[RosterEntry]
    next_cursor: str | None


class DeploymentBrief(TypedDict):
    id: str
    policy: str
    budget: int
    n_arms: int
    steps: int
    created_at: str


class GroupBounds(TypedDict):
    id: str
    min_per_step: int | None
    max_per_step: int | None


class CallerEntry(TypedDict):
    id: str
    capacity: int
    serves: dict[str, list[str]]
    away: list[Absence]


class Finding(TypedDict):
    """`share` is what a worn call, or one at a worse stage, does of the best one's effect, or that of wrong reports."""

    code: Literal["wear", "stage", "wrong_reports"]
    share: float
    within: int | None
    detail: str


class CalendarDetails(TypedDict):
    every: str
    start: str
    zone: str
    closed: list[str]
    end: str | None


class DeploymentDetails(DeploymentBrief, RosterPage):
    states: list[str]
    episode_length: int
    grace: int
    reward_range: list[float]
    passive_rewards: bool
    state_rewards: dict[str, float] | None
    epsilon: float
    seed: int
    min_share: float
    retries: int
    min_gap: int
    max_gap: int | None
    first_gap: int | None
    max_share: float
    spend: Literal["all", "useful"]
    groups: list[GroupBounds]
    callers: list[CallerEntry]
    half_life: float | None
    holdout: float
    state_cuts: list[float] | None
    calendar: CalendarDetails | None
    features: list[str]
    file_options: dict[str, dict[str, list[str]]]  # those that are remembered, by kind of file
    findings: list[Finding]


class DeploymentPage(TypedDict):
    deployments: list[DeploymentBrief]
    next_cursor: str | None


class Notice(TypedDict):
    code: str
    detail: str


class Advice(TypedDict):
    deployment: str
    step: int
    episode: int
    activate: list[str]
    forced: list[str]
    replanned: bool
    reserves: NotRequired[list[str]]
    assigned: NotRequired[dict[str, str]]  # for each arm in `activate`, its caller
    date: NotRequired[str]
    passed_over: NotRequired[int]  # states of arms that were not enrolled in the step


class Decision(Advice):
    warnings: NotRequired[list[Notice]]


class FeedbackReceipt(TypedDict):
    step: int
    credited: int
    already_known: int
    states_added: int
    outcomes_added: int
    passed_over: int
    corrected: int


class ArmStanding(RosterEntry):
    """The `advised` fields say how the arm would stand had all advice been followed."""

    activations: int
    entitled: float
    share: float
    shortfall: float
    status: Status
    steps_available: int
    advised: int
    advised_shortfall: float
    advised_status: Status
    reach: float | None
    unreachable: bool
    longest_gap: int
    assumed: int
    failed_in_a_row: int
    last_activated: int | None
    due_by: int | None
    steps_violated: int


class GroupTotals(TypedDict):
    """`kind` is group, class or a feature's name, and `id` is null for the arms without one."""

    kind: str
    id: str | None
    arms: int
    activations: int
    share: float
    mean_reward: float | None
    violated: int
    shortfall: float
    assumed: int


class ComplianceSummary(TypedDict):
    deployment: str
    steps: int
    steps_missed: int
    verdict: Verdict
    compliant: bool
    total_reward: float
    worst_shortfall: float
    total_shortfall: float
    n_arms: int
    n_within_grace: int
    n_violated: int
    advised_compliant: bool
    enrolled_compliant: bool
    reach: float | None
    n_violated_on_advice: int
    n_never_activated: int
    n_unreachable: int
    assumed: int
    n_ever_violated: int
    n_over_gap: int
    n_unconfirmed: int
    promises_kept: bool
    warnings: list[Notice]


PeriodSpan = TypedDict("PeriodSpan", {"from": int, "to": int, "from_date": str, "to_date": str})


class Compliance(ComplianceSummary):
    period: PeriodSpan | None
    groups: list[GroupTotals]
    arms: list[ArmStanding]
    next_cursor: str | None


class CompliancePage(TypedDict):
    deployments: list[ComplianceSummary]
    next_cursor: str | None


class StepReport(Advice):
    """`states`, `activated` and `rewards` are this step's own, whenever they arrived."""

    decided_at: str | None  # null for a period that ended without a list
    missed: bool
    confirmed: bool
    budget: int
    states: dict[str, str]
    unavailable: list[str]
    activated: list[str]
    outcomes: dict[str, bool]
    reported_by: dict[str, str]  # by arm, the key that reported its outcome
    rewards: dict[str, float]
    scores: dict[str, float]


class StepPage(TypedDict):
    steps: list[StepReport]
    next_cursor: str | None


class ArmCounts(TypedDict):
    visits: list[list[int]]
    transitions: list[list[list[int]]]
    rewards: list[list[int]]
    reward_sums: list[list[float]]


class ArmEstimates(TypedDict):
    """Errors are posterior standard deviations under `fair-plus`, and Hoeffding radii under the paper's policies."""

    transitions: list[list[list[float]]]
    transition_error: list[list[float]]
    rewards: list[list[float]]
    reward_error: list[list[float]]


class LastDecision(TypedDict):
    step: int | None
    state: str | None
    activated: bool
    reason: Reason
    rule: Rule | None
    explanation: str


class ArmReport(ArmStanding):
    states: list[str]
    counts: ArmCounts
    estimates: ArmEstimates
    index: list[float] | None
    planned_share: float | None
    expected_reach: float
    last_decision: LastDecision


class FileReading(TypedDict):
    """How a file was understood. `options` are the `column`, `value` and `ignore` in use, given or remembered."""

    encoding: str
    delimiter: str
    sheet: str | None
    columns: dict[str, str]
    ignored_columns: list[str]
    options: dict[str, list[str]]
    notes: list[str]
    summary: list[str]


class FeedbackFileReceipt(FeedbackReceipt):
    dry_run: bool
    activated: int | None
    failed: int
    warnings: list[Notice]
    file: FileReading


class RosterReceipt(TypedDict):
    dry_run: bool
    rows: int
    added: int
    added_arms: list[str]
    updated: int
    updated_arms: dict[str, dict[str, list[Any]]]  # by arm and field, the old value and the new
    contacts_changed: int
    unchanged: int
    resumed: int
    resumed_arms: list[str]
    left_retired: int
    retired: int
    retired_arms: list[str]
    refused_arms: list[str]  # whose rows did not fit, and were left out so that others could leave
    n_arms: int
    min_share_sum: float
    notes: list[str]
    warnings: list[Notice]
    file: FileReading | None


_Numbered = TypedDict("_Numbered", {"import": int | None})


class ImportDates(TypedDict):
    """Null where a file numbers its steps."""

    from_date: str | None
    to_date: str | None


class ImportEntry(_Numbered, ImportDates):
    """Only a file that came through the browser has a `name`."""

    name: str | None
    imported_at: str
    series: str
    rows: int
    new_rows: int
    transitions: int


class ImportPage(TypedDict):
    imports: list[ImportEntry]
    next_cursor: str | None


class HistoryReceipt(_Numbered, ImportDates):
    """`transitions` and `rewards` count what this file added, and `gaps` the sightings further apart in its series."""

    dry_run: bool
    rows: int
    new_rows: int
    repeated_rows: int
    skipped_rows: int
    arms: int
    transitions: int
    gaps: int
    rewards: int
    step_days: float | None
    file: FileReading


class Understood(TypedDict):
    """Counts of arms. `observed`, `rewards` and `activated` are of the step before; null lets its advice stand."""

    states: dict[str, int]
    without_state: int
    passed_over: int
    observed: int
    rewards: int
    activated: int | None
    unavailable: int
    budget: int


class CheckedDecision(Advice):
    dry_run: bool
    understood: Understood
    warnings: list[Notice]


class CallList(TypedDict):
    titles: list[str]
    rows: list[list[str]]


class SheetReceipt(CheckedDecision):
    without_outcome: list[str]  # on the list of the step before, even with this sheet
    call_list: CallList
    file: FileReading


class ChangeEntry(TypedDict):
    """`key` is the name of the one that was used, or null where the service has none.

    `step` is the first under the change, or the one that was corrected. `before` and `after` hold what differed.
    """

    at: str
    kind: str
    detail: str
    step: int | None
    arm: str | None
    key: str | None
    before: dict[str, Any] | None
    after: dict[str, Any] | None


class ChangePage(TypedDict):
    changes: list[ChangeEntry]
    next_cursor: str | None


class ReportSection(TypedDict):
    """`note` says what the table holds, or that there is nothing to list."""

    id: str
    title: str
    note: str
    titles: list[str]
    rows: list[list[str | int | float | None]]


class AuditReport(TypedDict):
    """`kept` is whether every promise held after every step of the period."""

    deployment: str
    period: PeriodSpan
    heading: str
    made_at: str
    kept: bool | None  # null where that rests on calls that are not confirmed
    verdict: str
    sections: list[ReportSection]


class Side(TypedDict):
    """`advised_share` is of its arms' steps, and `reported` of the outcomes that could have been."""

    arms: int
    mean_reward: float | None
    advised_share: float | None
    reported: float | None


class Impact(TypedDict):
    """Rewards are per arm and step. The figures are null until both sides have outcomes."""

    deployment: str
    holdout: float
    first_step: int
    running: bool
    steps: int
    learned: Side
    rota: Side
    difference: float | None
    low: float | None
    high: float | None
    verdict: Literal["better", "worse", "unclear"]
    detectable: float | None
    warnings: list[Notice]
    sentence: str


class TradeoffPoint(TypedDict):
    """`value` is the expected reward per step, or null where the floors do not fit the budget."""

    floor_scale: float
    budget: int
    min_share_sum: float
    value: float | None


class Tradeoff(TypedDict):
    deployment: str
    value: float
    budget_price: float
    arms_solved: int
    floors: list[TradeoffPoint]
    budgets: list[TradeoffPoint]


class PlannedArm(TypedDict):
    id: str
    share: float
    index: list[float]
    occupancy: list[list[float]]


class PlanAnswer(TypedDict):
    value: float
    budget_price: float
    solve_seconds: float
    arms: list[PlannedArm]


class KeyEntry(TypedDict):
    """`deployments` is null for all."""

    id: str
    name: str
    role: Literal["read", "write", "caller"]
    caller: str | None
    deployments: list[str] | None
    created_at: str
    expires: str | None


class NewKey(KeyEntry):
    key: str


class KeyList(TypedDict):
    keys: list[KeyEntry]
