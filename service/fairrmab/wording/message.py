"""A code with its facts, which can be read in either voice."""

from typing import Any, Self

from fairrmab.wording import (
    calendars,
    callers,
    cells,
    changes,
    deployments,
    files,
    flags,
    forms,
    history,
    lookups,
    outcomes,
    reports,
    requests,
    roster,
    rules,
    steps,
    storage,
    warnings,
)
from fairrmab.wording.words import Sentence, Wording, Words, plain

TOPICS = (
    *(requests, storage, deployments, rules, roster, steps, calendars, callers, outcomes, history),
    *(files, cells, flags, reports, warnings, changes, forms, lookups),
)
WORDINGS: dict[str, Wording] = {code: wording for topic in TOPICS for code, wording in topic.WORDINGS.items()}
WORDINGS["parts"] = plain(lambda words, parts: "".join(parts))
_USUAL_WORDS = Words()


def _filled_in(sentence: Sentence, words: Words, facts: dict[str, Any]) -> str:
    return words(sentence, **facts) if isinstance(sentence, str) else sentence(words, **facts)


class Message(str):
    """As text it is the API's sentence, so it can stand in any answer. A fact may itself be a message."""

    code: str
    facts: dict[str, Any]

    def __new__(cls, code: str, /, **facts: Any) -> Self:
        message = super().__new__(cls, _filled_in(WORDINGS[code].api, _USUAL_WORDS, facts))
        message.code = code
        message.facts = facts
        return message

    def __getnewargs_ex__(self) -> tuple[tuple[str], dict[str, Any]]:
        """So that it can be copied, and sent to another process."""
        return (self.code,), self.facts

    @property
    def wording(self) -> Wording:
        return WORDINGS[self.code]

    def on_a_page(self, words: Words) -> str:
        facts = {name: _on_a_page(fact, words) for name, fact in self.facts.items()}
        return _filled_in(self.wording.page, words, facts)


def _on_a_page(fact: Any, words: Words) -> Any:
    if isinstance(fact, Message):
        return fact.on_a_page(words)
    if isinstance(fact, list):
        return [_on_a_page(item, words) for item in fact]
    return fact


def in_page_voice(words: Words, text: str) -> str:
    """For a message that has passed through an answer, whose type says only that it is text."""
    return text.on_a_page(words) if isinstance(text, Message) else text


def joined(*parts: str) -> Message:
    """Each part keeps its two voices, which adding them up would lose."""
    return Message("parts", parts=list(parts))
