"""About arms that join, change or leave, and their features."""

from fairrmab.wording.words import Wording

WORDINGS: dict[str, Wording] = {}
