"""About a file's form, header and columns."""

from fairrmab.wording.words import Wording

WORDINGS: dict[str, Wording] = {}
