"""The codes that the source raises, against their sentences. Most are rare, so the source is read and not run."""

import ast
import inspect
import pickle
import re
from collections import Counter
from pathlib import Path
from string import Formatter

import pytest

import fairrmab
import fairrmab_sim
from fairrmab.wording.message import TOPICS, WORDINGS, Message, joined
from fairrmab.wording.words import NO_PAGE_MEETS_IT, Words
from tests.support.desk import API_TERMS

SOURCES = [path for package in (fairrmab, fairrmab_sim) for path in Path(package.__file__).parent.rglob("*.py")]
NODES = [node for path in SOURCES for node in ast.walk(ast.parse(path.read_text()))]


def messages_made():
    """Each call's code and the names of its facts, where both are written out."""
    for node in NODES:
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Message" and node.args:
            names = {keyword.arg for keyword in node.keywords}
            if isinstance(node.args[0], ast.Constant):
                yield node.args[0].value, None if None in names else names


def facts_lacking(sentence, given):
    if isinstance(sentence, str):
        asked = {re.match(r"\w+", field)[0] for _, field, _, _ in Formatter().parse(sentence) if field}
        return asked - given - Words().nouns.keys()
    inspect.signature(sentence).bind(Words(), **dict.fromkeys(given))
    return set()


def test_every_message_has_a_wording_and_the_facts_for_both_voices():
    for code, given in messages_made():
        assert code in WORDINGS
        for sentence in WORDINGS[code] if given is not None else ():
            assert not facts_lacking(sentence, given), code


def test_every_wording_is_used():
    texts = Counter(node.value for node in NODES if isinstance(node, ast.Constant))
    assert [code for code in WORDINGS if texts[code] < 2] == []


def test_no_two_topics_have_the_same_code():
    codes = Counter(code for topic in TOPICS for code in topic.WORDINGS)
    assert [code for code, count in codes.items() if count > 1] == []


def test_no_page_sentence_has_a_term_of_the_api():
    for code, wording in WORDINGS.items():
        if isinstance(wording.page, str) and wording.page != NO_PAGE_MEETS_IT:
            prose = " ".join(text for text, *_ in Formatter().parse(wording.page))
            assert not API_TERMS.search(prose), code


@pytest.mark.parametrize(
    ("pattern", "facts", "expected"),
    [
        ("{n:counted row}, {n:is/are}", {"n": 1}, "1 row, is"),
        ("{n:counted row}, {n:is/are}", {"n": 1200}, "1,200 rows, are"),
        ("{name:quoted} and {name:named}", {"name": "{call}"}, "'{call}' and “{call}”"),
        ("{A_call} for {n:person}", {"n": 2}, "An inspection for 2 people"),
    ],
)
def test_patterns_are_filled_in_and_users_text_stays_text(pattern, facts, expected):
    assert Words({"nouns": {"call": "inspection"}})(pattern, **facts) == expected


def test_a_message_keeps_its_facts_in_another_process():
    message = pickle.loads(pickle.dumps(joined("Row 3: ", "it is empty.")))
    assert isinstance(message, Message)
    assert message == "Row 3: it is empty."
    assert message.facts == {"parts": ["Row 3: ", "it is empty."]}
