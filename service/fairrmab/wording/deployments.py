"""About creating a deployment, changing its settings, and correcting its steps."""

from fairrmab.wording.shared import CHANGED_SINCE, NO_SUCH_WEEK
from fairrmab.wording.words import Wording

WORDINGS: dict[str, Wording] = {
    "name_taken": Wording(
        "id: a deployment {name:quoted} exists, and was created with another body. "
        "Choose another id, or delete that one.",
        "There is already a programme {name:named}. Choose another name.",
    ),
    "key_limited": Wording(
        "id: this key may create only the deployments that it was made for.",
        "Your key may set up only the programmes that it was made for. Use one of their names.",
    ),
    "state_rewards_miscounted": Wording("state_rewards: give {states:counted number}, one for each state."),
    "reward_of_unknown_state": Wording("state_rewards: there is no state {label:quoted}. Use the labels in `states`."),
    "state_without_reward": Wording("state_rewards: the state {label:quoted} is missing. Give every state a reward."),
    "state_rewards_out_of_range": Wording(
        "state_rewards: some lie outside the reward_range [{low:exact}, {high:exact}]. Widen it or leave it out."
    ),
    "reward_range_too_narrow": Wording("reward_range: give [low, high], with high at least {least:exact} above low."),
    "nothing_to_change": Wording(lambda words, fields: f"Nothing would change. Give any of {', '.join(fields)}."),
    "holdout_running": Wording(
        "holdout: one of {share:exact} is running, and no arm may change side. End it with 0 first.",
        "A comparison is running. End it before you start another.",
    ),
    "feedback_empty": Wording("rewards: give that step's rewards, its states, its outcomes, or who was activated."),
    "feedback_on_undecided_step": Wording(
        "step: {step} has not been decided. The next step is {expected}.", NO_SUCH_WEEK
    ),
    "activations_confirmed_otherwise": Wording(
        "activated: step {step} already has other activations, for {names:listed}. To add what some calls came to, "
        "send `outcomes`. To replace them all, set `correct`.",
        CHANGED_SINCE,
    ),
}
