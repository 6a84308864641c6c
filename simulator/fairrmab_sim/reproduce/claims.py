"""Each claim, the rule that judges it, and the verdict that the numbers give."""

from collections.abc import Iterator
from typing import NamedTuple

from fairrmab_sim.reproduce.experiments import PAPER_WORLDS
from fairrmab_sim.reproduce.findings import Findings

NEAR = 0.01  # of a class, between two occupancies
OFTEN = 0.1  # of episode ends
_BASELINES = ("fawt-u", "softfair")
_NOT_SHORT = "No arm ends below ⌊η (T − H)⌋ in any trial."


class Claim(NamedTuple):
    source: str
    text: str
    rule: str
    holds: bool
    evidence: str

    @property
    def verdict(self) -> str:
        return "holds" if self.holds else "does not hold"


def _beats(found: Findings, source: str, text: str, world: str, policy: str, rivals: tuple[str, ...]) -> Claim:
    leads = [found.get(world, "lost_less", rival, policy) for rival in rivals]
    evidence = "; ".join(
        f"{name} loses {found.get(world, 'lost', name).percent()} "
        f"and leaves {found.get(world, 'short', name).mean:.1%} short"
        for name in (policy, *rivals)
    )
    rule = "Its reward is higher than each rival's in the same trials, by more than the 95% margin of the difference."
    return Claim(source, text, rule, all(lead.mean > lead.margin for lead in leads), f"{evidence}.")


def _keeps_floors(found: Findings, text: str, world: str, policy: str) -> Claim:
    short, worst = found.get(world, "short", policy), found.get(world, "worst_shortfall", policy)
    evidence = f"{short.percent()} of arms end short. The worst is owed {worst.mean:,.0f} activations on average."
    return Claim("Experiments", text, _NOT_SHORT, bool(short.mean == 0), evidence)


def _experiments(found: Findings) -> Iterator[Claim]:
    for world in PAPER_WORLDS:
        rivals = (*_BASELINES, "g-fair-ucrl") if world == "synthetic" else _BASELINES
        yield _beats(
            found, "Experiments", f"Fair-UCRL has the lowest reward regret on {world}.", world, "fair-ucrl", rivals
        )
        yield _keeps_floors(found, f"Fair-UCRL meets every floor in the end on {world}.", world, "fair-ucrl")
    yield _beats(found, "Experiments", "G-Fair-UCRL beats both baselines on rte.", "rte", "g-fair-ucrl", _BASELINES)
    claim = _keeps_floors(found, "SoftFair meets every floor in the end on synthetic.", "synthetic", "softfair")
    yield claim._replace(evidence=f"{claim.evidence} Its c was chosen for reward; the pilots below show other values.")
    behind = found.get("synthetic", "late_episodes_behind", "fawt-u")
    yield Claim(
        "Experiments",
        "FaWT-U keeps violating floors on synthetic.",
        f"In the second half, some arm is below ⌊η t⌋ at more than {OFTEN:.0%} of episode ends.",
        bool(behind.mean > OFTEN),
        f"It is so at {behind.percent()} of them.",
    )


def _theorems(found: Findings) -> Iterator[Claim]:
    for measure, kind in (("index_regret", "reward regret"), ("worst_shortfall", "fairness regret")):
        for world in PAPER_WORLDS:
            growth = found.growth(world, measure, "fair-ucrl")
            yield Claim(
                "Regret theorem",
                f"Fair-UCRL's {kind} grows like √T at most on {world}.",
                "The fitted exponent is at most that of the theorem's bound over the same horizons. "
                "A regret below 1 counts as 1.",
                growth.exponent <= growth.bound_exponent,
                f"The exponent is {round(growth.exponent, 2) + 0.0:.2f} against {growth.bound_exponent:.2f}. "
                f"The regret goes from {growth.regret.mean[0]:,.0f} at T = {growth.horizons[0]:,.0f} "
                f"to {growth.regret.mean[-1]:,.0f} at T = {growth.horizons[-1]:,.0f}.",
            )
    behind = {world: found.get(world, "episodes_behind", "g-fair-ucrl").mean for world in PAPER_WORLDS}
    yield Claim(
        "G-Fair-UCRL theorem",
        "G-Fair-UCRL has no fairness violation.",
        "No arm is below ⌊η t⌋ at any episode's end, in any trial of the four worlds.",
        not any(behind.values()),
        "Episode ends with an arm behind: "
        + ", ".join(f"{world} {share:.1%}" for world, share in behind.items())
        + ".",
    )


def _appendix(found: Findings) -> Iterator[Claim]:
    sizes, gap, short = found.gap()
    ends = f"at {sizes[0]:.0f} arms and {{}} at {sizes[-1]:.0f}."
    yield Claim(
        "Appendix",
        "The fair index's optimality gap closes as the arms multiply.",
        "The size of the gap per arm at the most arms is under half of that at the fewest.",
        bool(abs(gap.mean[-1]) < abs(gap.mean[0]) / 2),
        f"The gap per arm and step is {gap.mean[0]:.5f} " + ends.format(f"{gap.mean[-1]:.5f}"),
    )
    yield Claim(
        "Appendix",
        "The fair index meets the floors as the arms multiply.",
        "At the most arms, the share that ends short is 0 or under half of that at the fewest.",
        bool(short.mean[-1] == 0 or short.mean[-1] < short.mean[0] / 2),
        f"The share of arms short is {short.mean[0]:.1%} " + ends.format(f"{short.mean[-1]:.1%}"),
    )
    for measure, text, between in (
        ("spread", "The fair index has a global attractor.", "any two starts"),
        ("off_plan", "That attractor is the LP's occupancy measure.", "the process and the LP"),
    ):
        distance = found.get("attractor", measure)
        rule = f"In the second half, the watched occupancies differ by less than {NEAR} between {between}."
        evidence = f"The largest difference averages {distance.mean:.4f} ± {distance.margin:.4f}."
        yield Claim("Appendix", text, rule, bool(distance.mean < NEAR), evidence)


def _beyond(found: Findings) -> Iterator[Claim]:
    source = "Beyond the paper"
    below = {world: found.get(world, "ever_below", "fair-plus").mean for world in (*PAPER_WORLDS, "cohort")}
    yield Claim(
        source,
        "fair-plus keeps every floor at every step.",
        "No arm is ever below ⌊η (t − grace)⌋, in any trial of the five worlds.",
        not any(below.values()),
        "Arms ever below: " + ", ".join(f"{world} {share:.1%}" for world, share in below.items()) + ".",
    )
    yield _beats(found, source, "Fair-UCRL beats chance within a year on cohort.", "cohort", "fair-ucrl", ("random",))
    simple = ("random", "round-robin", "myopic")
    yield _beats(found, source, "fair-plus beats the simple rules on cohort.", "cohort", "fair-plus", simple)
    text = "fair-plus beats round-robin despite turnover, absences, failed calls and missing states."
    yield _beats(found, source, text, "cohort-untidy", "fair-plus", ("round-robin",))
    cold, warm = (found.get(world, "lost", "fair-plus") for world in ("cohort", "cohort-warm"))
    yield Claim(
        source,
        "A year of history cuts the loss of fair-plus on cohort by a tenth or more.",
        "The mean loss with history is at most 0.9 of that without, in the same worlds.",
        bool(warm.mean <= 0.9 * cold.mean),
        f"It loses {cold.percent()} without and {warm.percent()} with.",
    )


def judge(found: Findings) -> list[Claim]:
    return [*_experiments(found), *_theorems(found), *_appendix(found), *_beyond(found)]
