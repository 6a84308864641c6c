"""Draws curves with their 95% bands, in the style that all the simulator's figures share.

The colours are Okabe and Ito's, which colour-blind readers can tell apart. Each curve also has a marker of its own,
placed where no other curve's is.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from fairrmab.engine.arrays import Floats
from fairrmab_sim.running.moments import Moments

BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
_FEW_POINTS = 8  # A curve with no more has a marker on each.
_MARKER_SPACING = 0.25  # of the panel's diagonal


class Look(NamedTuple):
    colour: str
    marker: str
    dashes: str


LOOKS = [
    Look(BLUE, "o", "-"),
    Look(VERMILION, "s", "-"),
    Look(GREEN, "^", "-"),
    Look("black", "x", "-"),
    Look(ORANGE, "D", "--"),
    Look(PURPLE, "v", "--"),
    Look(SKY, "P", "--"),
    Look("#8C510A", ">", "-."),
    Look("#555555", "*", ":"),
    Look("#999999", "d", ":"),
]


def new_panels(rows: int, columns: int, width: float, height: float, **sharing: Any) -> tuple[Figure, list[Axes]]:
    figure = Figure((width, height), dpi=110, layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="#e8e8e8")
        panel.set_axisbelow(True)
    return figure, panels


def draw_curve(panel: Axes, x: Floats, y: tuple[Floats, Floats], look: int, label: str | None = None) -> None:
    """`y` is the mean and its margin, and `look` is a place in `LOOKS`."""
    mean, margin = y
    colour, marker, dashes = LOOKS[look % len(LOOKS)]
    slot = look * 3 % len(LOOKS)  # so that neighbouring looks have their markers far apart
    first_marker = _MARKER_SPACING * (slot + 0.5) / len(LOOKS)
    every = (first_marker, _MARKER_SPACING) if len(x) > _FEW_POINTS else 1
    style: dict[str, Any] = {"color": colour, "marker": marker, "linestyle": dashes, "markevery": every}
    panel.plot(x, mean, markersize=5, label=label, zorder=100 - look, **style)
    panel.fill_between(x, mean - margin, mean + margin, color=colour, alpha=0.15, linewidth=0)


def add_legend(figure: Figure, panel: Axes, columns: int) -> None:
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=columns, frameon=False)


def _escaped(text: str) -> str:
    """To matplotlib, $ begins a formula and a leading _ hides a label."""
    return text.replace("$", r"\$").lstrip("_")


def _by_policy(title: str, curves: Mapping[str, Moments], measure: str, label: str, per_step: bool = False) -> Figure:
    figure, (panel,) = new_panels(1, 1, width=7, height=4.5)
    for look, (policy, moments) in enumerate(curves.items()):
        steps = np.arange(len(moments.mean[measure]), dtype=float)
        divisor = steps + 1 if per_step else 1
        estimate = (moments.mean[measure] / divisor, moments.margin(measure) / divisor)
        draw_curve(panel, steps, estimate, look, _escaped(policy))
    panel.set(title=_escaped(title), xlabel="Step", ylabel=label)
    add_legend(figure, panel, columns=3)
    return figure


def save_curves(title: str, curves: Mapping[str, Moments], folder: Path) -> None:
    """Plot each policy's regret, or its reward where there is no bound, and the arms that it leaves behind."""
    first = next(iter(curves.values()))
    if np.isnan(first.mean["regret_so_far"]).any():
        # Per step, since totals would lie on top of each other.
        reward = _by_policy(title, curves, "reward_so_far", "Mean reward per step so far", per_step=True)
    else:
        reward = _by_policy(title, curves, "regret_so_far", "Regret so far, against the LP bound")
    reward.savefig(folder / "reward.png")

    floors = _by_policy(title, curves, "violated", "Arms below their guarantee")
    (panel,) = floors.axes
    top = min(1.0, max(0.1, panel.get_ylim()[1]))
    panel.set_ylim(-0.03 * top, 1.03 * top)
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    floors.savefig(folder / "floors.png")
