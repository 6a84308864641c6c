"""What do a title or a word say about calling someone?

These lists only spare people questions. A column of yes and no that they do not know is named all the same.
"""

import re
from functools import lru_cache
from typing import NamedTuple

from fairrmab.files.columns import word_in

_CALL = r"(be )?(call|contact|ring|phone|disturb)(s|ed|ing)?"
_NOT = r"(do ?n.?t|do not|not to|not|no( more| further)?|never|cannot|can.?t|stop)"
_LASTING_BARS = (
    rf"dead|deceased|died|death|passed away|opt(ed|s)? ?out|dnc|(do ?n.?t|do not|not to|never|stop) ?{_CALL}|"
    r"no (more |further )?calls|no (more|further) contact|unsubscribed|(no|not|without) consent(ed)?|"
    r"consent (withdrawn|refused|revoked|declined)|(withdrew|withdrawn|refused|revoked|declined) consent"
)
_PASSING_BARS = r"away|absent|unavailable|not available|paused?|on (hold|holiday|leave)|cannot be called"
_LIKELY_BARS = (
    r"left|moved( away)?|transferred( out)?|discharged|withdr[ae]wn?|withdrawal|refus(ed|al)|declined|exclu(ded?|sion)|"
    r"inactive|ineligible|not (active|eligible)|blocked|blacklist(ed)?|skip|dropped out|lost to follow ?up|closed|"
    rf"exited|stop(ped)?|suspended|retired|barred|suppress(ed)?|wrong number|{_NOT} {_CALL}"
)
_LASTING_PERMITS = r"consent(s|ed)?|opt(ed)? ?in|alive"
_PASSING_PERMITS = (
    rf"available|availability|callable|contactable|(ok|okay|can|may|allowed|permission|willing|safe) (to )?{_CALL}|"
    rf"{_CALL} (ok|okay|allowed|permitted)"
)
_LIKELY_PERMITS = r"active|eligible"
_FILLERS = re.compile(
    r"[(\[].*?[)\]]|\b(is|has|have|was|the|of|for|patient|person|client|participant|member|flag|status|date|currently|"
    r"now|again|given|list|this week|y n|yes no)\b"
)
_NEGATION = re.compile(r"\b(no|not|non|never|without|cannot|\w+n t|nicht|keine?|ne|pas|sans|sin|não|нет|не)\b|\bun\w")
_NOT_REACHED = (
    r"no (answer|reply|response)|not (reached|answered|contacted|called|visited)|unanswered|unreached|unreachable|"
    r"missed( call)?|(call )?failed"
)
_FAILED_TRY = re.compile(
    rf"{_NOT_REACHED}|busy|voice ?mail|answer(ing machine|phone)|left (a )?message|wrong num|switched off|"
    r"not (at )?home|hung up|invalid number|disconnected|rang out"
)
_OUTCOME = re.compile(rf"{_FAILED_TRY.pattern}|answer|spoke|talked|reach")

LASTING_BAR = re.compile(_LASTING_BARS)


class Sense(NamedTuple):
    bars: bool  # or else it permits
    is_lasting: bool  # as a death is, and a holiday is not
    is_plain: bool  # Otherwise it may mean that in one programme, and not in another.
    is_all: bool = True  # Otherwise the text says more, as "Husband died" does.


_SENSES = {
    re.compile(rf"\b({pattern})\b"): sense
    for pattern, sense in {
        _LASTING_BARS: Sense(bars=True, is_lasting=True, is_plain=True),
        _PASSING_BARS: Sense(bars=True, is_lasting=False, is_plain=True),
        _LIKELY_BARS: Sense(bars=True, is_lasting=True, is_plain=False),
        _LASTING_PERMITS: Sense(bars=False, is_lasting=True, is_plain=True),
        _PASSING_PERMITS: Sense(bars=False, is_lasting=False, is_plain=True),
        _LIKELY_PERMITS: Sense(bars=False, is_lasting=True, is_plain=False),
    }.items()
}


def spaced(text: str) -> str:
    """DoNotCall and do_not_call? both become "do not call"."""
    apart = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    return " ".join(re.sub(r"[^\w()\[\]]|_", " ", word_in(apart)).split())


def _gist(text: str) -> str:
    return " ".join(_FILLERS.sub(" ", spaced(text)).split())


@lru_cache(1024)
def sense_of(text: str) -> Sense | None:
    gist = _gist(text)
    for pattern, sense in _SENSES.items():
        if pattern.fullmatch(gist):
            return sense
    return next((sense._replace(is_all=False) for pattern, sense in _SENSES.items() if pattern.search(gist)), None)


def has_negation(title: str) -> bool:
    return bool(_NEGATION.search(_gist(title)))


def means_not_reached(title: str) -> bool:
    return bool(re.fullmatch(_NOT_REACHED, _gist(title)))


def is_a_failed_try(text: str) -> bool:
    return bool(_FAILED_TRY.search(spaced(text)))


def is_an_outcome(text: str) -> bool:
    return bool(_OUTCOME.search(spaced(text)))
