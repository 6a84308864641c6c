"""Writes results.json, the PNG figures, and one HTML page that holds them all."""

import base64
import json
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2

from fairrmab_sim.reproduce.claims import Claim, judge
from fairrmab_sim.reproduce.experiments import PAPER_WORLDS
from fairrmab_sim.reproduce.figures import WORLDS, draw_all
from fairrmab_sim.reproduce.findings import Findings
from fairrmab_sim.trial import Seeds

_MEASURES = ("reward", "regret", "index_regret", "lost", "short", "ever_below", "worst_shortfall")


def _experiment(found: Findings, name: str) -> dict[str, Any]:
    experiment, averages = found.experiments[name], found.averages[name]
    world = experiment.world(Seeds(0, 0))

    def estimate(measure: str, *policy: str) -> dict[str, Any]:
        return {part: value.tolist() for part, value in found.get(name, measure, *policy)._asdict().items()}

    sizes = {"arms": world.n_founders, "episodes": world.episodes, "episode_length": world.episode_length}
    described = {"scenario": experiment.scenario, "trials": averages.count, **sizes}
    if "lost" not in averages.mean:
        return described | {measure: estimate(measure) for measure in ("planned", "spread", "off_plan")}
    return described | {
        "policies": {
            policy: {"ran_as": ran_as} | {measure: estimate(measure, policy) for measure in _MEASURES}
            for policy, ran_as in zip(found.policies(name), experiment.policies, strict=True)
        }
    }


def write_report(out: Path, found: Findings, setup: dict[str, Any]) -> list[Claim]:
    claims = judge(found)
    results = setup | {
        "seeding": "Trial t draws from numpy.random.default_rng([seed, t, *purpose.encode()]).",
        "versions": {name: version(name) for name in ("fairrmab", "numpy", "scipy", "numba")}
        | {"python": platform.python_version()},
        "claims": [claim._asdict() | {"verdict": claim.verdict} for claim in claims],
        "experiments": {name: _experiment(found, name) for name in found.experiments},
        "growth_exponents": {
            world: {
                policy: {m: found.growth(world, m, policy).exponent for m in ("index_regret", "worst_shortfall")}
                for policy in ("fair-ucrl", "fair-plus")
            }
            for world in PAPER_WORLDS
        },
    }
    (out / "results.json").write_text(json.dumps(results, indent=1, allow_nan=False) + "\n", encoding="utf-8")
    figures = []
    for name, caption, figure in draw_all(found):
        figure.savefig(path := out / f"{name}.png")
        figures.append((caption, base64.b64encode(path.read_bytes()).decode()))
    templates = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True, trim_blocks=True)
    tabled = [*WORLDS, "cohort-untidy", "cohort-warm"]
    page = templates.get_template("report.html").render(results, figures=figures, tabled=tabled)
    (out / "index.html").write_text(page, encoding="utf-8")
    return claims
