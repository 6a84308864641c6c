"""The geometry of the charts. The templates draw it as SVG."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fairrmab.wording.words import percent

WIDTH, HEIGHT = 400, 230
LEFT, RIGHT, TOP, BOTTOM = 64, 372, 12, 186


class Line(NamedTuple):
    label: str
    xs: Sequence[float]
    ys: Sequence[float]
    joined: bool = True


class Chart(NamedTuple):
    x_label: str
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    lines: list[tuple[Line, str]]  # each with its SVG path
    marker: tuple[float, float] | None


def _ticks(values: Sequence[float], least_step: float) -> list[float]:
    """Round numbers that span the values."""
    low, high = min(values), max(values)
    span = max(high - low, 0.01 * abs(high)) or 1.0
    unit = 10 ** math.floor(math.log10(max(span / 4, 1e-9)))
    step = max(least_step, next(unit * factor for factor in (1, 2, 5, 10, 20) if unit * factor >= span / 4.5))
    first = math.floor(low / step + 1e-9)
    return [step * count for count in range(first, max(first + 1, math.ceil(high / step - 1e-9)) + 1)]


def _label(value: float, as_percent: bool) -> str:
    if as_percent:
        return percent(value)
    for size, suffix in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e4, "k")):
        if abs(value) >= size:
            return f"{value / (1e3 if suffix == 'k' else size):.4g}{suffix}"
    return f"{value:.5g}"


def chart(
    lines: list[Line], x_label: str, percent_axes: str = "", marker: tuple[float, float] | None = None
) -> Chart | None:
    """None while there is nothing to draw. The y axis starts at 0, except around a marked point."""
    if not lines[0].xs:
        return None
    x_ticks = _ticks([x for line in lines for x in line.xs], 0 if "x" in percent_axes else 1)
    y_ticks = _ticks([y for line in lines for y in line.ys] + ([] if marker else [0]), 0)

    def place(x: float, y: float) -> tuple[float, float]:
        across = np.interp(x, (x_ticks[0], x_ticks[-1]), (LEFT, RIGHT))
        return round(float(across), 1), round(float(np.interp(y, (y_ticks[0], y_ticks[-1]), (BOTTOM, TOP))), 1)

    def path(line: Line) -> str:
        # A stroke of no length shows as a dot.
        placed = ("{},{}".format(*place(x, y)) for x, y in zip(line.xs, line.ys, strict=True))
        return "M" + ("L" if line.joined else "h0M").join(placed) + "h0"

    return Chart(
        x_label,
        [(place(tick, 0)[0], _label(tick, "x" in percent_axes)) for tick in x_ticks],
        [(place(0, tick)[1], _label(tick, "y" in percent_axes)) for tick in y_ticks],
        [(line, path(line)) for line in lines],
        marker and place(*marker),
    )
