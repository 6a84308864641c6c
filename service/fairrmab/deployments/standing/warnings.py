"""What someone should look into, whether or not the floors are met."""

from collections.abc import Iterator

import numpy as np

from fairrmab.deployments.state.roster import Roster
from fairrmab.deployments.state.settings import Settings
from fairrmab.engine.estimation import strays
from fairrmab.engine.estimation.reporting import REACHED, REWARDS_SEEN, SEEN_ON_CONTACT, STATES_SEEN
from fairrmab.engine.record.record import Record
from fairrmab.errors import Said
from fairrmab.wording.words import counted, exact, quoted

WARNING_CODES = (
    "low_reach",
    "unreachable",
    "states_missing",
    "rewards_missing",
    "max_gap_missed",
    "min_per_step_missed",
    "stray_reward",
    "feature_left_out",
)
LEAST_EVIDENCE = 4  # recent tries, states or rewards, before their absence is worth a warning
STRAY_STEPS = 52  # for which a stray reward is pointed out
_MOSTLY_MISSING = {
    REACHED: ("low_reach", "Only {:.0%} of recent advice was carried out. Check the field work, and `activated`."),
    STATES_SEEN: ("states_missing", "Only {:.0%} of recent states were reported. Little can be learned without them."),
    REWARDS_SEEN: (
        "rewards_missing",
        "Only {:.0%} of recent rewards were reported. Little can be learned without them.",
    ),
}


def id_like_note(feature: str) -> str:
    return Said(
        f"The feature {quoted(feature)} differs for nearly every arm, as an id does, and is left out.",
        "feature_left_out",
        title=feature,
    )


def _unreported(record: Record) -> Iterator[tuple[str, str]]:
    """A programme that learns the states of most of those it reaches has all that it can have."""
    on_contact, contacts = record.reporting[SEEN_ON_CONTACT].tolist()
    for row, (code, text) in _MOSTLY_MISSING.items():
        came, possible = record.reporting[row].tolist()
        if (
            possible >= LEAST_EVIDENCE
            and came < possible / 2
            and not (row == STATES_SEEN and on_contact > contacts / 2)
        ):
            yield code, text.format(came / possible)


def _strays(record: Record, roster: Roster, settings: Settings) -> Iterator[tuple[str, str]]:
    for row, edge in strays.find_strays(record.evidence.extremes):
        if record.step - row[strays.STEP] <= STRAY_STEPS:
            when = "imported history" if row[strays.IMPORTED] else f"step {row[strays.STEP]:.0f}"
            arm = quoted(roster.ids[int(row[strays.ARM])])
            text = f"The reward {exact(row[strays.VALUE])} of arm {arm} in {when} lies far outside all others."
            learned = f" It is learned from as {exact(edge)} unless more like it follow."
            yield "stray_reward", text + learned * (not settings.is_published)


def warnings_of(record: Record, roster: Roster, settings: Settings, past_max_gap: int) -> Iterator[tuple[str, str]]:
    """Each one's code and detail."""
    yield from _unreported(record)
    if record.reach and (unreachable := int(np.count_nonzero(record.unreachable & record.setup.enrolled))):
        yield (
            "unreachable",
            f"{counted(unreachable, 'arm')} could not be reached, and will not be retried. Check how to contact them.",
        )
    if past_max_gap:
        yield "max_gap_missed", f"{counted(past_max_gap, 'arm')} went without advice for longer than a gap allows."
    if short := record.groups_left_short:
        names = ", ".join(quoted(roster.labels["group"][number]) for number in short[:5])
        yield (
            "min_per_step_missed",
            f"The latest step gave fewer than min_per_step to {names}{', …' * (len(short) > 5)}.",
        )
    yield from _strays(record, roster, settings)
    for feature in record.setup.id_like_features:
        yield "feature_left_out", id_like_note(list(roster.features.table)[feature])
