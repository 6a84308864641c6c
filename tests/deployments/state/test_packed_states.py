"""The quick reader of states must agree with the usual one on every body, or leave it to that one."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairrmab.api import bodies
from fairrmab.contract.requests import DecideRequest, DeploymentSpec
from fairrmab.deployments.commands.create import founded
from fairrmab.deployments.commands.decide import _states_now
from fairrmab.errors import Refusal

IDS = ["a", "ab", "7", "Zoë", 'q"}', "back\\", "states", "😀", "a/b"]
DEPLOYMENT = founded(
    DeploymentSpec(id="d", budget=1, states=["low", "1", "-2", "é"], arms=[{"id": name} for name in IDS])
)[0]


def outcomes(body):
    """By the quick way and by the usual one: the states or the refusal, and the rest of the request."""
    for parser in (bodies.parse_decide, lambda body: (bodies.parse(body, DecideRequest), None)):
        try:
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(bodies, "PACKED_FROM", 0)
                request, packed = parser(body)
            yield _states_now(DEPLOYMENT, request, packed).tolist(), request.model_dump(exclude={"states"})
        except Refusal as refusal:
            yield type(refusal), str(refusal)


STATES = st.dictionaries(st.sampled_from(IDS), st.sampled_from(["low", "1", 1, -2, "é", None]))
STYLES = st.sampled_from([{}, {"ensure_ascii": False}, {"indent": 1}, {"separators": (",", ":")}, {"sort_keys": True}])


@given(STATES.filter(len), STYLES)
def test_what_json_writers_write_is_read_without_the_usual_parser(states, style):
    body = json.dumps({"rewards": {"states": 1}, "deployment": "states", "states": states, "step": 3}, **style).encode()
    quick, usual = outcomes(body)
    assert quick == usual
    packed = bodies.PackedStates(bodies.split_off_states(body)[1], None)
    assert packed.read(DEPLOYMENT.roster.spellings, *DEPLOYMENT.settings.spelled_states) is not None


@pytest.mark.slow
@given(
    STATES,
    st.integers(0, 200),
    st.integers(0, 3),
    st.sampled_from([*'"\\,:{}[] 1x.', "", '"a":"low",', '"states":{},', "\\u0061"]),
)
@settings(max_examples=1500)
def test_a_body_with_a_slip_is_taken_or_refused_just_as_usual(states, place, length, slip):
    text = json.dumps({"deployment": "d", "states": states, "step": 3})
    place %= len(text)
    quick, usual = outcomes((text[:place] + slip + text[place + length :]).encode())
    assert quick == usual or (isinstance(quick[0], type) and isinstance(usual[0], type))


@pytest.mark.parametrize("last", ["plain", "a } in it", "a ] in it", 'a " in it', "x" * 300 + "}"])
def test_the_end_of_many_states_is_found_wherever_a_block_ends(last):
    for shift in range(140):
        states = json.dumps({"p" * shift: "low"} | {f"p{n}": "low" for n in range(40)} | {last: "low"})
        rest, found = bodies.split_off_states(f'{{"states": {states}, "rewards": {{"{"r" * 200}": 1}}}}'.encode())
        assert bytes(found).decode() == states
        assert json.loads(rest) == {"states": {}, "rewards": {"r" * 200: 1}}
