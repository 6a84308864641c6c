import json

from hypothesis import example, given
from hypothesis import strategies as st

from fairrmab.api.json_shape import check_shape

AWKWARD = st.text('"\\:,[{\né', max_size=40)


@given(st.dictionaries(AWKWARD, AWKWARD))
@example({"a\\": "[" * 40, 'b"': ":"})
def test_what_stands_inside_a_text_is_neither_a_key_nor_a_level(states):
    assert check_shape(json.dumps({"states": states}).encode()) == 1 + len(states)


def test_a_body_that_ends_inside_an_escape_is_left_to_the_parser():
    assert check_shape(b'{"a": "\\') == 1
