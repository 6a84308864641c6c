"""Runs a backtest, and writes its report."""

from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from fairrmab.deployments.checks import check_floors_fit
from fairrmab_sim.backtest.log import Log
from fairrmab_sim.backtest.scoring import Plan, Scorer, picked_rows, share_short
from fairrmab_sim.plots import LOOKS
from fairrmab_sim.running.own_policy import contenders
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
POINTS = 40


def backtest(log: Log, policies: list[str], plan: Plan) -> dict[str, Any]:
    if "fair-index" in policies:
        raise SimulationError("fair-index must be given the true model, which a log does not have.")
    check_floors_fit(np.full(log.n_arms, plan.min_share), plan.budget)
    policies, compared = list(contenders(policies)), contenders([*policies, *SIMPLE_RULES])
    picks, scorer = {name: picked_rows(log, policy, plan) for name, policy in compared.items()}, Scorer(log)
    effects = {name: found for name, rows in picks.items() if (found := scorer.effect(rows))}
    for name in [name for name in policies if name not in effects][:1]:
        raise SimulationError(
            f"The picks of {name} have outcomes for fewer than two arms. Give a larger --budget or log."
        )
    best = max([name for name in SIMPLE_RULES if name in effects] or policies, key=effects.__getitem__)
    checkpoints, results = np.unique(np.quantile(log.steps, np.linspace(0.1, 1, POINTS), method="lower")).tolist(), []
    for name in policies:
        rows, paired = picks[name], scorer.effect(picks[name], picks[best])
        assert paired
        so_far = ((step, scorer.effect(rows[log.steps[rows] <= step])) for step in checkpoints)
        results.append(
            {"policy": name, **effects[name]._asdict(), "short": share_short(log, rows, plan)}
            | {"difference": paired.effect, "difference_low": paired.low, "difference_high": paired.high}
            | {"so_far": [[step, at.effect] for step, at in so_far if at]}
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
        "results": results,
    }


def _plot(results: list[dict[str, Any]]) -> Figure:
    figure = Figure((9, 3.2), dpi=110, layout="constrained")
    whole, so_far = figure.subplots(1, 2)
    for place, row in enumerate(results):
        colour, dashes = LOOKS[place % len(LOOKS)][0], ("-", "--", "-.", ":")[place % 4]
        whole.errorbar(row["effect"], place, xerr=row["high"] - row["effect"], fmt="o", color=colour, capsize=4)
        so_far.plot(*np.transpose(row["so_far"]), dashes, color=colour, label=row["policy"])
    whole.set_yticks(range(len(results)), [row["policy"] for row in results])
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
