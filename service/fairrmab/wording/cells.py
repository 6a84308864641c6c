"""About one cell of a file."""

from fairrmab.wording.words import Wording

WORDINGS: dict[str, Wording] = {}
