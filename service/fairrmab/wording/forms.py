"""What only a page's form can get wrong."""

from fairrmab.wording.words import Wording

WORDINGS: dict[str, Wording] = {}
