"""About what is reported of a step: states, rewards, and who was reached."""

from fairrmab.wording.words import Wording

WORDINGS: dict[str, Wording] = {}
