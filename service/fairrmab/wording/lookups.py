"""About a name, date or cursor that stands for nothing, and the checks that several commands share."""

from fairrmab.wording.shared import NO_SUCH_PAGE, NOT_A_DATE, TOO_MANY_FEATURES, UNKNOWN_ID
from fairrmab.wording.words import Wording

_UNFIT_FEATURE = "The detail {title:named} has too many different values, or one of another sort than the rest."
_OF_A_FEATURE = "features of arm {arm:quoted}: {title:quoted} "  # Its values are personal, so none is ever quoted.

WORDINGS: dict[str, Wording] = {
    "no_such_programme": Wording(
        api="There is no deployment {name:quoted}. Create it with POST /deployments.",
        page="There is no programme {name:named}, or your key may not see it.",
    ),
    "unknown_arm_in_field": Wording(
        api="{field}: there is no arm {name:quoted}. Check the id, or add the arm.",
        page=UNKNOWN_ID,
    ),
    "arm_not_in_deployment": Wording(api="There is no arm {name:quoted} in this deployment.", page=UNKNOWN_ID),
    "unknown_cursor": Wording(
        api="cursor: it is not one that this list gave out. Pass `next_cursor` as it came, or leave it out.",
        page=NO_SUCH_PAGE,
    ),
    "field_not_a_date": Wording(
        api="{field}: {text:quoted} is not a date. Write it like 2027-01-04.",
        page=NOT_A_DATE,
    ),
    "name_repeated_in_field": Wording(
        api="{field}: {name:quoted} appears twice. List each once.",
        page="{name:named} is there twice, or was used before. Each needs a name of its own.",
    ),
    # Features.
    "feature_names_over_limit": Wording(
        api="features: {count:,} exceed the limit of {most}. Leave some out.",
        page=TOO_MANY_FEATURES,
    ),
    "feature_of_mixed_types": Wording(
        api=_OF_A_FEATURE + "is {found} here, and {expected} for other arms.",
        page=_UNFIT_FEATURE,
    ),
    "feature_value_not_finite": Wording(
        api=_OF_A_FEATURE + "is not finite. Leave it out where it is unknown.",
        page=_UNFIT_FEATURE,
    ),
    "feature_values_over_limit": Wording(
        api=_OF_A_FEATURE + "has more than {most:,} different values. If it is an id, leave it out.",
        page=_UNFIT_FEATURE,
    ),
    # The ends of sentences that begin with a reward.
    "reward_outside_range": Wording(
        api="is outside the reward_range [{low:exact}, {high:exact}].",
        page="is outside the results, which run from {low:number} to {high:number}.",
    ),
    "reward_without_activation": Wording(
        api="is for an arm that was not activated in that step, and passive_rewards is false. "
        "Leave it out, report the arm as activated, or use a deployment with passive_rewards.",
        page="is a result for someone who was not reached. Leave it out, or mark them as reached.",
    ),
    # A model that the caller gives.
    "model_table_misshapen": Wording(
        api="{field} of arm {name:quoted}: the shape must be [{n_states} states][2 actions]."
    ),
    "transitions_misshapen": Wording(
        api="transitions of arm {name:quoted}: the shape must be "
        "[{n_states} states][2 actions][{n_states} next states]."
    ),
    "transitions_do_not_sum_to_one": Wording(
        api="transitions of arm {name:quoted}: the row for state {state} and action {action} sums to {total:exact}. "
        "It must sum to 1."
    ),
}
