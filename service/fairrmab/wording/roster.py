"""About arms that join, change or leave."""

from fairrmab.wording.shared import METHOD_CANNOT, NOT_SHOWN
from fairrmab.wording.words import MOST_NAMED, Wording, Words, quoted


def _unknown_groups(words: Words, arm: str, names: list[str], groups: list[str]) -> str:
    known = [quoted(group) for group in groups[:MOST_NAMED]]
    if len(groups) > MOST_NAMED:
        known.append("…")
    hint = f"The groups are {', '.join(known)}. " if known else ""
    return (
        f"group of arm {quoted(arm)}: there is no group {quoted(names[0])}. "
        f"{hint}Add it to the deployment's `groups` first."
    )


WORDINGS: dict[str, Wording] = {
    "model_not_wanted": Wording("{field} of arm {name:quoted}: only the policy fair-index is given a model."),
    "model_missing": Wording(
        "{field} of arm {name:quoted}: the policy fair-index needs it. Send the arm as JSON.",
        "This programme's method needs figures for each newcomer, which only its engineer can send.",
    ),
    "policy_cannot_use_features": Wording(
        "features: the policy {policy} cannot use them. Leave them out, or use fair-plus.", METHOD_CANNOT
    ),
    "unknown_groups": Wording(
        _unknown_groups, "The file names {names:listed} as a group, and the programme has no such group yet."
    ),
    "all_would_retire": Wording(
        "absent: no arm is listed, so all would retire. If that is meant, list them as `retired`."
    ),
    "too_many_would_retire": Wording(
        "absent: {count:,} of {enrolled:counted arm} are not listed, and would retire. Was the file cut short? If that "
        "is meant, send `retire_up_to={count}`.",
        "{count:,} of {enrolled:person} are not in this file. Was it cut short? If they have all left, say so below.",
    ),
    "retired_by_name_stay": Wording(
        "These were retired by name, and stay retired: {names:some_of}. To bring one back, set its `retired` to false.",
        NOT_SHOWN,
    ),
    "erased_stay_out": Wording(
        "{count:counted row} of erased arms {count:was/were} passed over. With `resume=true` they are enrolled as new.",
        "{count:counted row} {count:is/are} of someone who was erased, and {count:is/are} passed over.",
    ),
    "resumed_without_a_group": Wording(
        "These are back in no group, since theirs was removed: {names:some_of}.",
        "{names:listed}: back in no group, since theirs was removed.",
    ),
    "group_was_renamed": Wording(
        "The group {old:quoted} was renamed, and is read as {new:quoted}.",
        "The group {old:named} was renamed, and is read as {new:named}.",
    ),
    "rows_left_out": Wording(
        "Those who leave have left. The rows of {names:some_of} were left out, since they do not fit: {reason}",
        "Those who leave do leave. The rows of {names:listed} are left out, since they do not fit. {reason}",
    ),
    "added_as_retired": Wording(
        "These were not on the roster, and are added as retired: {names:some_of}.",
        "{names:listed} would be added as having left.",
    ),
    "resumed_by_being_listed": Wording(
        "Back from retirement: {names:some_of}. With `resume=false` they stay retired.", NOT_SHOWN
    ),
    "summary_of_added": Wording("Added: {names:some_of}.", NOT_SHOWN),
    "summary_of_resumed": Wording("Back from retirement: {names:some_of}.", NOT_SHOWN),
    "summary_of_retired": Wording("Retired: {names:some_of}.", NOT_SHOWN),
}
