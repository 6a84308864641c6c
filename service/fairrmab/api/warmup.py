"""Compiles all that a request could need."""

from collections.abc import Callable

from fairrmab.api.json_shape import check_shape
from fairrmab.deployments.state.packed_states import PackedStates, spelled_states, spellings_of, split_off_states
from fairrmab.engine.warmup import warm_up


def warm_up_all(report: Callable[[str], object]) -> None:
    warm_up(report)
    check_shape(b"{}")
    parts = split_off_states(b'{"states": {"a": 0}}')
    assert parts is not None
    PackedStates(parts[1], dict).read(spellings_of(["a"]), *spelled_states({0: 0}))
