"""Runs a backtest of several policies, and writes its page and plot.

Each policy is also compared with the best of a few simple rules on the same log, since a programme could use one of
those without fairrmab.
"""

from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from fairrmab.deployments.checks import check_floors_fit
from fairrmab.engine.arrays import Ints
from fairrmab_sim.backtesting.log import Log
from fairrmab_sim.backtesting.scoring import LOGGED_SCORE, BacktestSettings, Scorer, picked_rows, share_short
from fairrmab_sim.plots import LOOKS
from fairrmab_sim.running.own_policy import Contender, contenders
from fairrmab_sim.worlds.world import SimulationError

ESTIMATES = (
    "Each effect is the reward that one activation gained at once, among the arms that the policy would have picked, "
    "against leaving those arms alone."
)
DOES_NOT_ESTIMATE = (
    "It is not a forecast of the programme under that policy. It leaves out effects on later steps, such as habit or "
    "fatigue, and the policy learns from the log's random actions, "
    "not from its own. So fair-plus does not explore here."
)
SIMPLE_RULES = ("best-record", "myopic", "round-robin", "random")
_DASHES = ("-", "--", "-.", ":")
CURVE_POINTS = 40  # of the plot of each estimate over the steps


def _estimates_so_far(log: Log, scorer: Scorer, picks: Ints) -> list[list[float]]:
    """Pairs of a step and the effect that the picks up to it give."""
    steps = np.quantile(log.steps, np.linspace(0.1, 1, CURVE_POINTS), method="lower")
    points = []
    for step in np.unique(steps).tolist():
        estimate = scorer.effect(picks[log.steps[picks] <= step])
        if estimate is not None:
            points.append([step, estimate.effect])
    return points


def _contenders(log: Log, policies: Sequence[Any]) -> dict[str, Contender]:
    if "fair-index" in policies:
        raise SimulationError("fair-index must be given the true model, which a log does not have.")
    found = contenders(policy for policy in policies if policy != LOGGED_SCORE)
    if LOGGED_SCORE not in policies:
        return found
    if log.scores is None:
        raise SimulationError("The policy score goes by a column of the log. Give its title as --score.")
    return {LOGGED_SCORE: LOGGED_SCORE, **found}


def _label_of(policy: Contender, labelled: dict[str, Contender]) -> str:
    """A class is known by itself, since its label may have been given a number."""
    if isinstance(policy, str):
        return policy
    return next(label for label, one in labelled.items() if not isinstance(one, str) and one.make == policy.make)


def judge(log: Log, policies: Sequence[Any], plan: BacktestSettings, against: Any = None) -> dict[str, Any]:
    """Each policy is compared with the one that it is `against`, or else with the best simple rule."""
    check_floors_fit(np.full(log.n_arms, plan.min_share), plan.budget)
    rivals = [] if against is None else list(_contenders(log, [against]).values())
    shown = _contenders(log, [*policies, *([against] if rivals else [])])
    compared = contenders(SIMPLE_RULES) | shown
    names = list(shown)
    picks = {name: picked_rows(log, policy, plan) for name, policy in compared.items()}
    scorer = Scorer(log)
    effects = {}
    for name, rows in picks.items():
        effect = scorer.effect(rows)
        if effect is not None:
            effects[name] = effect
    unscored = [name for name in names if name not in effects]
    if unscored:
        raise SimulationError(
            f"The picks of {unscored[0]} have outcomes for fewer than two arms. Give a larger --budget or log."
        )
    simple_rules = [name for name in SIMPLE_RULES if name in effects]
    best = max(simple_rules or names, key=lambda name: effects[name])
    rival = best if against is None else _label_of(rivals[0], shown)
    results = []
    for name in names:
        difference = scorer.effect(picks[name], less=picks[rival])
        assert difference is not None, "both sides have an effect"
        results.append(
            {
                "policy": name,
                **effects[name]._asdict(),
                "short": share_short(log, picks[name], plan),
                "difference": difference.effect,
                "difference_low": difference.low,
                "difference_high": difference.high,
                "so_far": _estimates_so_far(log, scorer, picks[name]),
            }
        )
    return {
        "arms": log.n_arms,
        "steps": int(log.steps.max()) + 1,
        "rows": len(log.arms),
        "budget": plan.budget,
        "min_share": plan.min_share,
        "estimates": ESTIMATES,
        "does_not_estimate": DOES_NOT_ESTIMATE,
        "notes": log.notes,
        "best_simple_rule": {"policy": best, **effects[best]._asdict()},
        "against": rival,
        "results": results,
    }


def _plot(results: list[dict[str, Any]]) -> Figure:
    figure = Figure((9, 3.2), dpi=110, layout="constrained")
    whole, so_far = figure.subplots(1, 2)
    for place, result in enumerate(results):
        colour = LOOKS[place % len(LOOKS)].colour
        dashes = _DASHES[place % len(_DASHES)]
        whole.errorbar(
            result["effect"], place, xerr=result["high"] - result["effect"], fmt="o", color=colour, capsize=4
        )
        so_far.plot(*np.transpose(result["so_far"]), dashes, color=colour, label=result["policy"])
    whole.set_yticks(range(len(results)), [result["policy"] for result in results])
    whole.set(xlabel="Reward gained per activation, with 95% interval", ylim=(len(results) - 0.5, -0.5))
    whole.axvline(0, color="#999999", linewidth=1)
    so_far.set(xlabel="Step", ylabel="The same, up to each step")
    so_far.axhline(0, color="#999999", linewidth=1)
    so_far.legend(frameon=False)
    for panel in (whole, so_far):
        panel.spines[["top", "right"]].set_visible(False)
    return figure


def write_report(report: dict[str, Any], name: str, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    _plot(report["results"]).savefig(folder / "backtest.png")
    template = jinja2.Template((files(__package__) / "report.html").read_text("utf-8"), autoescape=True)
    (folder / "index.html").write_text(template.render(report, name=name), "utf-8")
