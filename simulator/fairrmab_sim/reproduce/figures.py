"""The study's figures."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter, NullLocator, PercentFormatter

from fairrmab_sim.plots import BLUE, ORANGE, add_legend, draw_curve, new_panels
from fairrmab_sim.reproduce.experiments import PAPER_WORLDS, STARTS, WATCHED
from fairrmab_sim.reproduce.findings import Estimate, Findings
from fairrmab_sim.running.trial import Seeds

WORLDS = (*PAPER_WORLDS, "cohort")


class Drawn(NamedTuple):
    name: str
    caption: str
    figure: Figure


def _story(findings: Findings) -> Drawn:
    figure, panels = new_panels(1, len(WORLDS), 13, 4.5, sharey=True)
    policies = [policy for policy in findings.policies("synthetic") if policy != "fair-index"]
    for panel, world in zip(panels, WORLDS, strict=True):
        losses = [findings.get(world, "lost", policy) for policy in policies]
        for row, (policy, lost) in enumerate(zip(policies, losses, strict=True)):
            short = float(findings.get(world, "short", policy).mean)
            look: dict[str, Any] = {"color": ORANGE, "hatch": "///", "edgecolor": "white"} if short else {"color": BLUE}
            panel.barh(row, lost.mean, 0.7, xerr=lost.margin, error_kw={"elinewidth": 1}, **look)
            shortage = "" if not short else ", <1% short" if short < 0.005 else f", {short:.0%} short"
            place = (max(0.0, float(lost.mean + lost.margin)), row)
            text = f"{round(float(lost.mean), 3) + 0.0:.1%}{shortage}"
            panel.annotate(text, place, (3, 0), textcoords="offset points", va="center", fontsize=9)
        low, high = min(0.0, *(float(x.mean - x.margin) for x in losses)), max(float(x.mean + x.margin) for x in losses)
        panel.set(title=world, xlim=(low, high + 1.15 * (high - low) + 1e-9), xticks=[])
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
    figure, panels = new_panels(1, 2, 11, 4.8)
    steps = findings.get(world, "steps").mean
    references = {"regret_curve": "the LP bound", "index_regret_curve": "the fair index of the true model"}
    for panel, (measure, reference) in zip(panels, references.items(), strict=True):
        for look, policy in enumerate(findings.policies(world)):
            draw_curve(panel, steps, findings.get(world, measure, policy), look, policy)
        panel.set(title=f"{world}: against {reference}", xlabel="Step", ylabel="Cumulative reward regret")
        panel.yaxis.set_major_formatter(EngFormatter(sep=""))
    add_legend(figure, panels[0], 5)
    return Drawn(
        f"{world}-regret", f"Reward regret on {world}. The paper's definition is the one on the right.", figure
    )


def _shares(findings: Findings, world: str) -> Drawn:
    figure, panels = new_panels(2, 5, 13, 6, sharex=True, sharey=True)
    experiment, steps = findings.experiments[world], findings.get(world, "steps").mean
    example = experiment.world(Seeds(0, 0))
    labels = [*(example.arm_ids[arm] for arm in experiment.shown_arms(example)), "worst arm"]
    top = max(2.0, 1.2 * float(findings.get(world, "share_over_floor").mean.max()))
    for panel, policy in zip(panels, findings.policies(world), strict=True):
        ratios = findings.get(world, "share_over_floor", policy)
        panel.axhspan(-1, 1, color="#f1f1f1", zorder=0)
        panel.axhline(1, color="#777777", linestyle="--", linewidth=1, label="floor")
        for row, label in enumerate(labels):
            draw_curve(
                panel, steps, Estimate(ratios.mean[row], ratios.margin[row]), 3 if label == "worst arm" else row, label
            )
        panel.set_yscale("symlog", linthresh=1, linscale=0.5)
        panel.set_yticks(ticks := [0, 0.5, 1, 2, 5, 10, 20], [f"{tick:g}×" for tick in ticks])
        panel.set(title=policy, ylim=(-0.08, top))
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
    panels[7].set_xlabel("Step")
    figure.supylabel("Activation share so far, as a multiple of the floor", fontsize=10)
    figure.suptitle(f"{world}: shares against floors")
    add_legend(figure, panels[0], 5)
    return Drawn(
        f"{world}-shares",
        f"Shares on {world}. In the grey band an arm trails its floor, if only by part of an activation.",
        figure,
    )


def _gap(findings: Findings) -> Drawn:
    figure, (left, right) = new_panels(1, 2, 11, 3.8)
    sizes, gap, short = findings.gap()
    draw_curve(left, sizes, gap, 0)
    draw_curve(right, sizes, short, 1)
    left.axhline(0, color="black", linewidth=0.8)
    left.set(title="Optimality gap of the fair index", xlabel="Arms", ylabel="LP value less reward, per arm and step")
    right.set(title="Arms that a run leaves short", xlabel="Arms", ylim=(0, None))
    right.yaxis.set_major_formatter(PercentFormatter(1))
    return Drawn("gap", "The synthetic world at each size, with a third of the arms active.", figure)


def _attractor(findings: Findings) -> Drawn:
    figure, panels = new_panels(1, len(WATCHED), 11, 3.9)
    steps, paths = findings.get("attractor", "steps").mean, findings.get("attractor", "paths")
    for column, (panel, (kind, state, action)) in enumerate(zip(panels, WATCHED, strict=True)):
        for look, start in enumerate(STARTS):
            draw_curve(panel, steps, Estimate(paths.mean[look, column], paths.margin[look, column]), look, start)
        panel.axhline(
            findings.get("attractor", "planned").mean[column], color="black", linestyle="--", label="the LP's value"
        )
        panel.set(title=f"Class {kind + 1}, state {state}, action {action}", xlabel="Step", xscale="log")
    panels[0].set_ylabel("Occupancy so far")
    add_legend(figure, panels[0], 4)
    return Drawn("attractor", "The fair index from three starts. The bands include the spread between worlds.", figure)


def _growth(findings: Findings) -> Drawn:
    figure, panels = new_panels(2, len(PAPER_WORLDS), 12, 6.2, sharex=True)
    kinds = {"index_regret": "Reward regret", "shortfall": "Fairness regret"}
    for panel, (measure, world) in zip(panels, [(m, w) for m in kinds for w in PAPER_WORLDS], strict=True):
        for look, policy in ((1, "fair-ucrl"), (0, "fair-plus")):
            horizons, (mean, margin), exponent, _ = findings.growth(world, measure, policy)
            shown = np.maximum(mean, 1)
            draw_curve(panel, horizons, Estimate(shown, np.minimum(margin, shown - 1)), look, policy)
            if look:
                panel.plot(horizons, shown[0] * np.sqrt(horizons / horizons[0]), ":", color="black", label="√T")
                panel.set_title(f"{world}: fair-ucrl's exponent {round(exponent, 2) + 0.0:.2f}", fontsize=10)
        panel.set(xscale="log", yscale="log", ylabel=kinds[measure] if world == PAPER_WORLDS[0] else None)
        panel.set_xticks(horizons, [f"{horizon:,.0f}" for horizon in horizons])
        panel.set_ylim(0.7, max(12, panel.get_ylim()[1]))
        panel.xaxis.set_minor_locator(NullLocator())
    for panel in panels[len(PAPER_WORLDS) :]:
        panel.set_xlabel("T, with K = H = √T")
    add_legend(figure, panels[0], 3)
    return Drawn(
        "growth",
        "Growth of both regrets. One below 1 is drawn at 1. Where the fair index breaks floors, a policy "
        "that keeps them has linear regret against it.",
        figure,
    )


def draw_all(findings: Findings) -> Iterator[Drawn]:
    yield _story(findings)
    for world in WORLDS:
        yield _regret(findings, world)
        yield _shares(findings, world)
    yield from (draw(findings) for draw in (_gap, _attractor, _growth))
