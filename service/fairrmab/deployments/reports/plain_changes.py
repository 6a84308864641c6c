from fairrmab.contract.answers import ChangeEntry
from fairrmab.wording.changes import key_in_words
from fairrmab.wording.message import Message
from fairrmab.wording.words import Words

__all__ = ["in_words", "key_in_words"]


def in_words(change: ChangeEntry, words: Words) -> str:
    assert isinstance(change["detail"], Message)
    return change["detail"].on_a_page(words)
