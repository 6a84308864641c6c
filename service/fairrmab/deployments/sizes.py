"""Refuses a deployment that would be larger than the stated limits, before anything of that size is made."""

from fairrmab.errors import Invalid
from fairrmab.limits import MAX_ARMS, MAX_FEATURE_CELLS, MAX_MODEL_SIZE, MAX_STATES
from fairrmab.wording.message import Message


def check_size(n_arms: int, n_states: int) -> None:
    if n_arms > MAX_ARMS:
        raise Invalid(Message("arms_over_limit", count=n_arms, most=MAX_ARMS))
    if n_states > MAX_STATES:
        raise Invalid(Message("states_over_limit", count=n_states, most=MAX_STATES))
    model_size = n_arms * n_states**2
    if model_size > MAX_MODEL_SIZE:
        raise Invalid(Message("model_size_over_limit", size=model_size, most=MAX_MODEL_SIZE))


def check_feature_cells(n_arms: int, n_features: int) -> None:
    cells = n_arms * n_features
    if cells > MAX_FEATURE_CELLS:
        raise Invalid(Message("feature_cells_over_limit", size=cells, most=MAX_FEATURE_CELLS))
