"""Where do a chart's lines and ticks go? This works out the coordinates, and `parts.html` draws them as SVG."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fairrmab.wording.words import percent

WIDTH, HEIGHT = 400, 230
LEFT, RIGHT = 64, 372
TOP, BOTTOM = 12, 186


class Line(NamedTuple):
    label: str
    xs: Sequence[float]
    ys: Sequence[float]
    joined: bool = True


class Chart(NamedTuple):
    x_label: str
    x_ticks: list[tuple[float, str]]  # each a coordinate and a label
    y_ticks: list[tuple[float, str]]
    lines: list[tuple[Line, str]]  # each with its SVG path
    marker: tuple[float, float] | None


def _ticks(values: Sequence[float], least_step: float) -> list[float]:
    """About five round numbers that span the values."""
    low, high = min(values), max(values)
    span = max(high - low, 0.01 * abs(high)) or 1.0
    unit = 10 ** math.floor(math.log10(max(span / 4, 1e-9)))
    round_step = next(unit * factor for factor in (1, 2, 5, 10, 20) if unit * factor >= span / 4.5)
    step = max(least_step, round_step)
    first = math.floor(low / step + 1e-9)
    last = max(first + 1, math.ceil(high / step - 1e-9))
    return [step * count for count in range(first, last + 1)]


def _label(value: float, as_percent: bool) -> str:
    if as_percent:
        return percent(value)
    for size, suffix in ((1e12, "T"), (1e9, "G"), (1e6, "M")):
        if abs(value) >= size:
            return f"{value / size:.4g}{suffix}"
    if abs(value) >= 1e4:
        return f"{value / 1e3:.4g}k"
    return f"{value:.5g}"


def chart(
    lines: list[Line],
    x_label: str,
    *,
    x_in_percent: bool = False,
    y_in_percent: bool = False,
    marker: tuple[float, float] | None = None,
) -> Chart | None:
    """None while there is nothing to draw. The y axis starts at 0, except around a marked point."""
    if not lines[0].xs:
        return None
    xs = [x for line in lines for x in line.xs]
    ys = [y for line in lines for y in line.ys]
    x_ticks = _ticks(xs, least_step=0 if x_in_percent else 1)
    y_ticks = _ticks(ys if marker else [*ys, 0], least_step=0)

    def across(x: float) -> float:
        return round(float(np.interp(x, (x_ticks[0], x_ticks[-1]), (LEFT, RIGHT))), 1)

    def down(y: float) -> float:
        return round(float(np.interp(y, (y_ticks[0], y_ticks[-1]), (BOTTOM, TOP))), 1)

    def path(line: Line) -> str:
        points = [f"{across(x)},{down(y)}" for x, y in zip(line.xs, line.ys, strict=True)]
        between = "L" if line.joined else "h0M"  # h0 is a stroke of no length, which shows as a dot.
        return f"M{between.join(points)}h0"

    return Chart(
        x_label=x_label,
        x_ticks=[(across(tick), _label(tick, x_in_percent)) for tick in x_ticks],
        y_ticks=[(down(tick), _label(tick, y_in_percent)) for tick in y_ticks],
        lines=[(line, path(line)) for line in lines],
        marker=(across(marker[0]), down(marker[1])) if marker else None,
    )
