"""About periods, reports and the comparison with a rota."""

from fairrmab.wording.words import Wording

WORDINGS: dict[str, Wording] = {}
