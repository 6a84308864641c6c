"""About a request as such: its body, its key, its limits, and the server that takes it."""

from fairrmab.wording.words import Wording

WORDINGS: dict[str, Wording] = {}
