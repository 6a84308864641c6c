"""Compiles all that a request could need."""

from collections.abc import Callable

from fairrmab.api.json_shape import check_shape
from fairrmab.engine.warmup import warm_up


def warm_up_all(report: Callable[[str], object]) -> None:
    warm_up(report)
    check_shape(b"{}")
