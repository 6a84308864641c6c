"""Writes the study's results: results.json, the figures as PNG files, and one HTML page that holds them all."""

import base64
import json
from pathlib import Path
from typing import Any

import jinja2

from fairrmab_sim.reproduce.claims import Claim, judge
from fairrmab_sim.reproduce.experiments import FAIR_UCRL_ALONE, PAPER_WORLDS, Attractor
from fairrmab_sim.reproduce.figures import WORLDS, draw_all
from fairrmab_sim.reproduce.findings import Estimate, Findings
from fairrmab_sim.reproduce.trials import code_versions
from fairrmab_sim.running.runner import REFERENCE
from fairrmab_sim.running.trial import Seeds

_REGRETS = {"index_regret": "index_regret", "worst_shortfall": "shortfall"}  # by their keys in results.json
_MEASURES = ("reward", "regret", "index_regret", "lost", "short", "ever_below", "worst_shortfall")


def _as_json(estimate: Estimate) -> dict[str, Any]:
    return {"mean": estimate.mean.tolist(), "margin": estimate.margin.tolist()}


def _attractor_results(findings: Findings, name: str) -> dict[str, Any]:
    results = {"planned": _as_json(findings.get(name, "planned"))}
    for measure in ("spread", "off_plan"):
        mean, margin = findings.get(name, measure)
        for column, suffix in enumerate(("", "_by_luck", "_excess")):
            results[measure + suffix] = _as_json(Estimate(mean[column], margin[column]))
    return results


def _policy_results(findings: Findings, name: str) -> dict[str, Any]:
    experiment = findings.experiments[name]
    measures = [measure for measure in _MEASURES if measure != "index_regret" or REFERENCE in experiment.policies]
    results = {}
    for policy, ran_as in zip(findings.policies(name), experiment.policies, strict=True):
        estimates = {measure: _as_json(findings.get(name, measure, policy)) for measure in measures}
        results[policy] = {"ran_as": ran_as, **estimates, "short_on_average": findings.short_on_average(name, policy)}
    return results


def _experiment(findings: Findings, name: str) -> dict[str, Any]:
    experiment = findings.experiments[name]
    world = experiment.world(Seeds(0, 0))
    described = {
        "scenario": experiment.scenario,
        "trials": findings.averages[name].count,
        "arms": world.n_founders,
        "episodes": world.episodes,
        "episode_length": world.episode_length,
    }
    if isinstance(experiment, Attractor):
        return described | _attractor_results(findings, name)
    return described | {"policies": _policy_results(findings, name)}


def write_report(out: Path, findings: Findings, setup: dict[str, Any]) -> list[Claim]:
    claims = judge(findings)
    results = setup | {
        "seeding": "Trial t draws from numpy.random.default_rng([seed, t, *purpose.encode()]).",
        "versions": code_versions(),
        "claims": [claim._asdict() | {"verdict": claim.verdict} for claim in claims],
        "experiments": {name: _experiment(findings, name) for name in findings.experiments},
        "growth_exponents": {
            world: {
                policy: {key: findings.growth(world, measure, policy).exponent for key, measure in _REGRETS.items()}
                for policy in ("fair-ucrl", "fair-plus")
            }
            for world in PAPER_WORLDS
        },
    }
    (out / "results.json").write_text(json.dumps(results, indent=1, allow_nan=False) + "\n", encoding="utf-8")
    figures = []
    for name, caption, figure in draw_all(findings):
        path = out / f"{name}.png"
        figure.savefig(path)
        figures.append({"caption": caption, "png": base64.b64encode(path.read_bytes()).decode()})
    templates = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True, trim_blocks=True)
    tabled = [
        name for name in (*WORLDS, "cohort-untidy", "cohort-warm", FAIR_UCRL_ALONE) if name in findings.experiments
    ]
    page = templates.get_template("report.html").render(results, figures=figures, tabled=tabled)
    (out / "index.html").write_text(page, encoding="utf-8")
    return claims
