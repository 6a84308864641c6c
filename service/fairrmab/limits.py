"""The stated limits. docs/api.md lists them."""

from fairrmab.errors import Invalid, Said

MAX_ARMS = 1_000_000
MAX_STATES = 64
MAX_MODEL_SIZE = 50_000_000  # arms × states²
MAX_BODY_BYTES = 128 * 2**20
MAX_DEPTH = 16
MAX_JSON_VALUES = 12_000_000
MAX_TABLE_CELLS = 25_000_000  # of the columns that are read
MAX_WORKBOOK_BYTES = 256 * 2**20  # unpacked
MAX_MAPPINGS = 1000  # words that one kind of file is told the meaning of
MAX_NAME_LENGTH = 200
MAX_STEPS = 1_000_000  # in an episode, a grace or a gap
MAX_FEATURES = 200
MAX_FEATURE_VALUES = 2000  # of one that is text
MAX_FEATURE_CELLS = 25_000_000  # arms × features
MAX_GROUPS = 1000
MAX_RETRIES = 100
MOST_HOLDOUT = 0.5
MAX_MAGNITUDE = 1e12  # of a reward
MAX_PAGE = 100_000


def check_size(n_arms: int, n_states: int) -> None:
    if n_arms > MAX_ARMS:
        raise Invalid(
            Said(
                f"arms: {n_arms:,} exceed the limit of {MAX_ARMS:,}, retired ones included. Split the roster.",
                "too_large",
            )
        )
    if n_states > MAX_STATES:
        raise Invalid(
            Said(
                f"states: {n_states:,} exceed the limit of {MAX_STATES}. Merge states.",
                "too_many_states",
                most=MAX_STATES,
            )
        )
    if n_arms * n_states**2 > MAX_MODEL_SIZE:
        raise Invalid(
            Said(
                f"arms × states² is {n_arms * n_states**2:,}, over the limit of {MAX_MODEL_SIZE:,}. "
                "Use fewer arms or states.",
                "too_large",
            )
        )


def check_feature_cells(n_arms: int, n_features: int) -> None:
    if n_arms * n_features > MAX_FEATURE_CELLS:
        raise Invalid(
            Said(
                f"arms × features is {n_arms * n_features:,}, over the limit of {MAX_FEATURE_CELLS:,}. Use fewer.",
                "too_large",
            )
        )
