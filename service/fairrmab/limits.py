"""How large a request, a file or a deployment may be. docs/api.md states the same limits to users."""

MAX_ARMS = 1_000_000
MAX_STATES = 64
MAX_MODEL_SIZE = 50_000_000  # arms × states²
MAX_BODY_BYTES = 128 * 2**20
MAX_DEPTH = 16  # of JSON
MAX_JSON_VALUES = 12_000_000
MAX_TABLE_CELLS = 25_000_000  # of the columns that are read
MAX_WORKBOOK_BYTES = 256 * 2**20  # unpacked
MAX_MAPPINGS = 1000  # words that one kind of file is told the meaning of
MAX_NAME_LENGTH = 200
MAX_STEPS = 1_000_000  # in an episode, a grace or a gap
MAX_FEATURES = 200
MAX_FEATURE_VALUES = 2000  # of one that is text
MAX_FEATURE_CELLS = 25_000_000  # arms × features
MAX_ABSENCES = 200  # of one arm
MAX_CLOSED_DAYS = 5000
MAX_YEARS_OFF = 30  # between today and a date of a calendar or a person
MAX_GROUPS = 1000
MAX_CALLERS = 500
MAX_CONTACT_TITLES = 20
MAX_CONTACT_LENGTH = 500
MAX_RETRIES = 100
MAX_HOLDOUT = 0.5  # as a share of the arms
MAX_MAGNITUDE = 1e12  # of a reward
MAX_PAGE = 100_000  # items in one page of a list
