"""Draws the figures of the study's report, each with its file's name and its caption."""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter, NullLocator, PercentFormatter

from fairrmab_sim.plots import BLUE, ORANGE, add_legend, draw_curve, new_panels
from fairrmab_sim.reproduce.experiments import PAPER_WORLDS, STARTS, WATCHED
from fairrmab_sim.reproduce.findings import Estimate, Findings, rounded
from fairrmab_sim.running.trial import Seeds

WORLDS = (*PAPER_WORLDS, "cohort")
_SHARE_TICKS = (0, 0.5, 1, 2, 5, 10, 20)  # multiples of the floor
_BLACK_LOOK = 3


class Drawn(NamedTuple):
    name: str
    caption: str
    figure: Figure


def _draw_loss(panel: Axes, place: int, lost: Estimate, short: float) -> None:
    """One policy's bar, hatched if it leaves arms short."""
    look: dict[str, Any] = {"color": ORANGE, "hatch": "///", "edgecolor": "white"} if short else {"color": BLUE}
    panel.barh(place, lost.mean, 0.7, xerr=lost.margin, error_kw={"elinewidth": 1}, **look)
    text = f"{rounded(float(lost.mean), 3):.1%}"
    if short >= 0.005:
        text += f", {short:.0%} short"
    elif short:
        text += ", <1% short"
    end = max(0.0, float(lost.mean + lost.margin))
    panel.annotate(text, (end, place), (3, 0), textcoords="offset points", va="center", fontsize=9)


def _summary(findings: Findings) -> Drawn:
    figure, panels = new_panels(1, len(WORLDS), width=13, height=4.5, sharey=True)
    policies = [policy for policy in findings.policies("synthetic") if policy != "fair-index"]
    for panel, world in zip(panels, WORLDS, strict=True):
        losses = [findings.get(world, "lost", policy) for policy in policies]
        for place, policy in enumerate(policies):
            _draw_loss(panel, place, losses[place], float(findings.get(world, "short", policy).mean))
        low = min(0.0, *(float(lost.mean - lost.margin) for lost in losses))
        high = max(float(lost.mean + lost.margin) for lost in losses)
        room_for_text = 1.15 * (high - low)
        panel.set(title=world, xlim=(low, high + room_for_text + 1e-9), xticks=[])
        panel.grid(False)
        panel.spines[["bottom", "left"]].set_visible(False)
        panel.tick_params(left=False)
        panel.axvline(0, color="black", linewidth=0.8)
    panels[0].set_yticks(range(len(policies)), policies)
    panels[0].invert_yaxis()
    figure.suptitle("Reward lost against the LP bound (shorter is better)")
    keys = [Patch(color=BLUE), Patch(facecolor=ORANGE, hatch="///", edgecolor="white")]
    figure.legend(
        keys,
        ["keeps every floor in every run", "leaves arms short of their floor in a run"],
        loc="outside lower center",
        ncols=2,
        frameon=False,
    )
    return Drawn(
        "summary", "Each world has its own scale. A policy that breaks floors can lose less than nothing.", figure
    )


def _regret(findings: Findings, world: str) -> Drawn:
    figure, panels = new_panels(1, 2, width=11, height=4.8)
    steps = findings.get(world, "steps").mean
    references = {"regret_curve": "the LP bound", "index_regret_curve": "the fair index of the true model"}
    for panel, (measure, reference) in zip(panels, references.items(), strict=True):
        for look, policy in enumerate(findings.policies(world)):
            draw_curve(panel, steps, findings.get(world, measure, policy), look, policy)
        panel.set(title=f"{world}: against {reference}", xlabel="Step", ylabel="Cumulative reward regret")
        panel.yaxis.set_major_formatter(EngFormatter(sep=""))
    add_legend(figure, panels[0], columns=5)
    return Drawn(
        f"{world}-regret", f"Reward regret on {world}. The paper's definition is the one on the right.", figure
    )


def _shares(findings: Findings, world: str) -> Drawn:
    figure, panels = new_panels(2, 5, width=13, height=6, sharex=True, sharey=True)
    experiment = findings.experiments[world]
    steps = findings.get(world, "steps").mean
    example = experiment.world(Seeds(0, 0))
    labels = [*(example.arm_ids[arm] for arm in experiment.shown_arms(example)), "worst arm"]
    top = max(2.0, 1.2 * float(findings.get(world, "share_over_floor").mean.max()))
    for panel, policy in zip(panels, findings.policies(world), strict=True):
        ratios = findings.get(world, "share_over_floor", policy)
        panel.axhspan(-1, 1, color="#f1f1f1", zorder=0)
        panel.axhline(1, color="#777777", linestyle="--", linewidth=1, label="floor")
        for place, label in enumerate(labels):
            look = _BLACK_LOOK if label == "worst arm" else place
            draw_curve(panel, steps, Estimate(ratios.mean[place], ratios.margin[place]), look, label)
        panel.set_yscale("symlog", linthresh=1, linscale=0.5)
        panel.set_yticks(_SHARE_TICKS, [f"{tick:g}×" for tick in _SHARE_TICKS])
        panel.set(title=policy, ylim=(-0.08, top))
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
    panels[7].set_xlabel("Step")  # the middle of the lower row
    figure.supylabel("Activation share so far, as a multiple of the floor", fontsize=10)
    figure.suptitle(f"{world}: shares against floors")
    add_legend(figure, panels[0], columns=5)
    return Drawn(
        f"{world}-shares",
        f"Shares on {world}. In the grey band an arm trails its floor, if only by part of an activation.",
        figure,
    )


def _gap(findings: Findings) -> Drawn:
    figure, (left, right) = new_panels(1, 2, width=11, height=3.8)
    sizes, gap, short = findings.gap()
    draw_curve(left, sizes, gap, look=0)
    draw_curve(right, sizes, short, look=1)
    left.axhline(0, color="black", linewidth=0.8)
    left.set(title="Optimality gap of the fair index", xlabel="Arms", ylabel="LP value less reward, per arm and step")
    right.set(title="Arms that a run leaves short", xlabel="Arms", ylim=(0, None))
    right.yaxis.set_major_formatter(PercentFormatter(1))
    return Drawn("gap", "The synthetic world at each size, with a third of the arms active.", figure)


def _attractor(findings: Findings) -> Drawn:
    figure, panels = new_panels(1, len(WATCHED), width=11, height=3.9)
    steps = findings.get("attractor", "steps").mean
    paths = findings.get("attractor", "paths")
    for column, (panel, (arm_class, state, action)) in enumerate(zip(panels, WATCHED, strict=True)):
        for look, start in enumerate(STARTS):
            draw_curve(panel, steps, Estimate(paths.mean[look, column], paths.margin[look, column]), look, start)
        panel.axhline(
            findings.get("attractor", "planned").mean[column], color="black", linestyle="--", label="the LP's value"
        )
        panel.set(title=f"Class {arm_class + 1}, state {state}, action {action}", xlabel="Step", xscale="log")
    panels[0].set_ylabel("Occupancy so far")
    add_legend(figure, panels[0], columns=4)
    return Drawn("attractor", "The fair index from three starts. The bands include the spread between worlds.", figure)


def _growth(findings: Findings) -> Drawn:
    figure, panels = new_panels(2, len(PAPER_WORLDS), width=12, height=6.2, sharex=True)
    regrets = {"index_regret": "Reward regret", "shortfall": "Fairness regret"}
    for panel, (measure, world) in zip(panels, product(regrets, PAPER_WORLDS), strict=True):
        for look, policy in ((1, "fair-ucrl"), (0, "fair-plus")):
            growth = findings.growth(world, measure, policy)
            horizons = growth.horizons
            shown = np.maximum(growth.regret.mean, 1)
            draw_curve(panel, horizons, Estimate(shown, np.minimum(growth.regret.margin, shown - 1)), look, policy)
            if policy == "fair-ucrl":
                panel.plot(horizons, shown[0] * np.sqrt(horizons / horizons[0]), ":", color="black", label="√T")
                panel.set_title(f"{world}: fair-ucrl's exponent {rounded(growth.exponent, 2):.2f}", fontsize=10)
        panel.set(xscale="log", yscale="log", ylabel=regrets[measure] if world == PAPER_WORLDS[0] else None)
        panel.set_xticks(horizons, [f"{horizon:,.0f}" for horizon in horizons])
        panel.set_ylim(0.7, max(12, panel.get_ylim()[1]))
        panel.xaxis.set_minor_locator(NullLocator())
    for panel in panels[len(PAPER_WORLDS) :]:
        panel.set_xlabel("T, with K = H = √T")
    add_legend(figure, panels[0], columns=3)
    return Drawn(
        "growth",
        "Growth of both regrets. One below 1 is drawn at 1. Where the fair index breaks floors, a policy "
        "that keeps them has linear regret against it.",
        figure,
    )


def draw_all(findings: Findings) -> Iterator[Drawn]:
    yield _summary(findings)
    for world in WORLDS:
        yield _regret(findings, world)
        yield _shares(findings, world)
    yield _gap(findings)
    yield _attractor(findings)
    yield _growth(findings)
