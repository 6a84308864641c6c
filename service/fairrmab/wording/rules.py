"""About rules that do not fit, and what would."""

from fairrmab.wording.words import Wording

WORDINGS: dict[str, Wording] = {}
