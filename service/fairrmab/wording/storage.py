"""About the database."""

from fairrmab.wording.words import Wording

WORDINGS: dict[str, Wording] = {}
