"""About deciding a step, by request or by sheet."""

from fairrmab.wording.words import Wording

WORDINGS: dict[str, Wording] = {}
