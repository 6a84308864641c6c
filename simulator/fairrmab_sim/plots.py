"""Draws curves. Colours are Okabe and Ito's, and each curve has a marker of its own, set where no other's is."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from fairrmab.engine.arrays import Floats
from fairrmab_sim.running.moments import Moments

BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
LOOKS = [
    (BLUE, "o", "-"),
    (VERMILION, "s", "-"),
    (GREEN, "^", "-"),
    ("black", "x", "-"),
    (ORANGE, "D", "--"),
    (PURPLE, "v", "--"),
    (SKY, "P", "--"),
    ("#8C510A", ">", "-."),
    ("#555555", "*", ":"),
    ("#999999", "d", ":"),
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
    """`y` is the mean and its margin."""
    (colour, marker, dashes), (mean, margin) = LOOKS[look % len(LOOKS)], y
    every = (0.25 * (look * 3 % len(LOOKS) + 0.5) / len(LOOKS), 0.25) if len(x) > 8 else 1  # of the panel's diagonal
    style: dict[str, Any] = {"color": colour, "marker": marker, "linestyle": dashes, "markevery": every}
    panel.plot(x, mean, markersize=5, label=label, zorder=100 - look, **style)
    panel.fill_between(x, mean - margin, mean + margin, color=colour, alpha=0.15, linewidth=0)


def add_legend(figure: Figure, panel: Axes, columns: int) -> None:
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=columns, frameon=False)


def _plain(text: str) -> str:
    """To matplotlib, $ begins a formula and a leading _ hides a label."""
    return text.replace("$", r"\$").lstrip("_")


def save_curves(title: str, curves: Mapping[str, Moments], folder: Path) -> None:
    """Of each policy: its regret, or its reward where there is no bound, and the arms that it leaves behind."""
    has_bound = not np.isnan(next(iter(curves.values())).mean["regret_so_far"]).any()
    earned = "Regret so far, against the LP bound" if has_bound else "Mean reward per step so far"
    for name, label in {"reward": earned, "floors": "Arms below their guarantee"}.items():
        figure, (panel,) = new_panels(1, 1, 7, 4.5)
        measure = "violated" if name == "floors" else "regret_so_far" if has_bound else "reward_so_far"
        for look, (policy, moments) in enumerate(curves.items()):
            steps = np.arange(len(moments.mean[measure]), dtype=float)
            per = steps + 1 if measure == "reward_so_far" else 1  # Totals would lie on top of each other.
            draw_curve(panel, steps, (moments.mean[measure] / per, moments.margin(measure) / per), look, _plain(policy))
        panel.set(title=_plain(title), xlabel="Step", ylabel=label)
        if name == "floors":
            top = min(1.0, max(0.1, panel.get_ylim()[1]))
            panel.set_ylim(-0.03 * top, 1.03 * top)
            panel.yaxis.set_major_formatter(PercentFormatter(1))
        add_legend(figure, panel, 3)
        figure.savefig(folder / f"{name}.png")
