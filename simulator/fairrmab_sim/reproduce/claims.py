"""Does each claim hold?

A claim has a rule, stated in words beside the code that applies it, and the numbers as evidence. Most are the paper's.
The others are about single runs and about `fair-plus`.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from fairrmab.engine.arrays import Floats
from fairrmab_sim.reproduce.experiments import FAIR_UCRL_ALONE, PAPER_WORLDS
from fairrmab_sim.reproduce.findings import Findings, rounded

NEAR = 0.002  # Two occupancies are the same if they differ by less, as a share of a class, beyond what luck explains.
OFTEN = 0.1  # A policy keeps violating floors if an arm is behind at more than this share of episode ends.
_BASELINES = ("fawt-u", "softfair")


class Claim(NamedTuple):
    source: str
    text: str
    rule: str
    holds: bool
    evidence: str

    @property
    def verdict(self) -> str:
        return "holds" if self.holds else "does not hold"


def _listed(shares: Mapping[str, Floats]) -> str:
    return ", ".join(f"{world} {share:.1%}" for world, share in shares.items())


def _beats(findings: Findings, source: str, text: str, world: str, policy: str, rivals: tuple[str, ...]) -> Claim:
    leads = [findings.get(world, "lost_less", rival, policy) for rival in rivals]
    evidence = "; ".join(
        f"{name} loses {findings.get(world, 'lost', name).percent()} "
        f"and leaves {findings.get(world, 'short', name).mean:.1%} short"
        for name in (policy, *rivals)
    )
    rule = "Its reward is higher than each rival's in the same trials, by more than the 95% margin of the difference."
    return Claim(
        source=source,
        text=text,
        rule=rule,
        holds=all(lead.mean > lead.margin for lead in leads),
        evidence=f"{evidence}.",
    )


def _keeps_floors(findings: Findings, text: str, world: str, policy: str) -> Claim:
    short = findings.short_on_average(world, policy)
    worst = findings.worst_arm(world, policy)
    rule = "No arm's mean over trials is below ⌊η (T − H)⌋ by more than its 95% margin."
    evidence = f"{short:.1%} of arms are short on average. The worst is owed {worst.mean:,.0f} ± {worst.margin:,.0f}."
    return Claim(source="Experiments", text=text, rule=rule, holds=short == 0, evidence=evidence)


def _keeps_floors_in_each_run(findings: Findings, world: str) -> Claim:
    """More than the paper claims, and what a programme that runs once would need."""
    short = findings.get(world, "short", "fair-ucrl")
    worst = findings.get(world, "worst_shortfall", "fair-ucrl")
    return Claim(
        source="Single runs, of which the paper claims nothing",
        text=f"Fair-UCRL meets every floor in every run on {world}.",
        rule="No arm ends below ⌊η (T − H)⌋ in any trial.",
        holds=bool(short.mean == 0),
        evidence=f"{short.percent()} of arms end short. "
        f"A run's worst is owed {worst.mean:,.0f} activations on average.",
    )


def _beats_greedy(findings: Findings, source: str, world: str) -> Claim:
    claim = _beats(findings, source, f"fair-plus beats greedy on {world}.", world, "fair-plus", ("greedy",))
    lead = findings.get(world, "lost_less", "greedy", "fair-plus")
    if claim.holds:
        outcome = "It wins"
    elif -lead.mean > lead.margin:
        outcome = "It loses"
    else:
        outcome = "They tie"
    return claim._replace(evidence=f"{outcome}: its lead is {lead.percent()}. {claim.evidence}")


def _experiments(findings: Findings) -> Iterator[Claim]:
    for world in PAPER_WORLDS:
        rivals = (*_BASELINES, "g-fair-ucrl") if world == "synthetic" else _BASELINES
        yield _beats(
            findings, "Experiments", f"Fair-UCRL has the lowest reward regret on {world}.", world, "fair-ucrl", rivals
        )
        longest = FAIR_UCRL_ALONE if world == "synthetic" and FAIR_UCRL_ALONE in findings.experiments else world
        yield _keeps_floors(findings, f"Fair-UCRL meets every floor in expectation on {world}.", longest, "fair-ucrl")
    yield _beats(findings, "Experiments", "G-Fair-UCRL beats both baselines on rte.", "rte", "g-fair-ucrl", _BASELINES)
    claim = _keeps_floors(findings, "SoftFair meets every floor in expectation on synthetic.", "synthetic", "softfair")
    yield claim._replace(evidence=f"{claim.evidence} Its c was chosen for reward; the pilots below show other values.")
    behind = findings.get("synthetic", "late_episodes_behind", "fawt-u")
    yield Claim(
        source="Experiments",
        text="FaWT-U keeps violating floors on synthetic.",
        rule=f"In the second half, some arm is below ⌊η t⌋ at more than {OFTEN:.0%} of episode ends.",
        holds=bool(behind.mean > OFTEN),
        evidence=f"It is so at {behind.percent()} of them.",
    )


def _theorems(findings: Findings) -> Iterator[Claim]:
    for measure, regret in (("index_regret", "reward regret"), ("shortfall", "fairness regret")):
        for world in PAPER_WORLDS:
            growth = findings.growth(world, measure, "fair-ucrl")
            yield Claim(
                source="Regret theorem",
                text=f"Fair-UCRL's {regret} grows like √T at most on {world}.",
                rule="The exponent fitted to the mean over trials is at most that of the theorem's bound over the same "
                "horizons. A regret below 1 counts as 1.",
                holds=growth.exponent <= growth.bound_exponent,
                evidence=f"The exponent is {rounded(growth.exponent, 2):.2f} against {growth.bound_exponent:.2f}. "
                f"The regret goes from {growth.regret.mean[0]:,.0f} at T = {growth.horizons[0]:,.0f} "
                f"to {growth.regret.mean[-1]:,.0f} at T = {growth.horizons[-1]:,.0f}.",
            )
    behind = {world: findings.get(world, "episodes_behind", "g-fair-ucrl").mean for world in PAPER_WORLDS}
    yield Claim(
        source="G-Fair-UCRL theorem",
        text="G-Fair-UCRL has no fairness violation.",
        rule="No arm is below ⌊η t⌋ at any episode's end, in any trial of the four worlds.",
        holds=not any(behind.values()),
        evidence=f"Episode ends with an arm behind: {_listed(behind)}.",
    )


def _appendix(findings: Findings) -> Iterator[Claim]:
    sizes, gap, short_in_a_run = findings.gap()
    short = [findings.short_on_average(name, "fair-index") for name in findings.gap_runs()]
    yield Claim(
        source="Appendix",
        text="The fair index's optimality gap closes as the arms multiply.",
        rule="The size of the gap per arm at the most arms is under half of that at the fewest.",
        holds=bool(abs(gap.mean[-1]) < abs(gap.mean[0]) / 2),
        evidence=f"The gap per arm and step is {gap.mean[0]:.5f} at {sizes[0]:.0f} arms "
        f"and {gap.mean[-1]:.5f} at {sizes[-1]:.0f}.",
    )
    yield Claim(
        source="Appendix",
        text="The fair index meets the floors as the arms multiply.",
        rule="At the most arms, the share that is short on the mean over trials is 0 or under half of that "
        "at the fewest.",
        holds=short[-1] == 0 or short[-1] < short[0] / 2,
        evidence=f"The share of arms short on average is {short[0]:.1%} at {sizes[0]:.0f} arms "
        f"and {short[-1]:.1%} at {sizes[-1]:.0f}. "
        f"In a single run it is {short_in_a_run.mean[0]:.1%} and {short_in_a_run.mean[-1]:.1%}.",
    )


def _attractor(findings: Findings) -> Iterator[Claim]:
    for measure, text, between in (
        ("spread", "The fair index has a global attractor.", "any two starts"),
        ("off_plan", "That attractor is the LP's occupancy measure.", "the process and the LP"),
    ):
        estimate = findings.get("attractor", measure)
        distance, by_luck, excess = estimate.mean
        margin = estimate.margin[-1]
        rule = (
            f"In the second half, the watched occupancies differ between {between} by less than {NEAR} more than "
            "luck alone makes them, margin included. Runs from one start measure the luck."
        )
        evidence = (
            f"They differ by {distance:.4f}, and by luck {by_luck:.4f}: an excess of {excess:.4f} ± {margin:.4f}."
        )
        yield Claim(source="Appendix", text=text, rule=rule, holds=bool(excess + margin < NEAR), evidence=evidence)


def _beyond_the_paper(findings: Findings) -> Iterator[Claim]:
    source = "Beyond the paper"
    below = {world: findings.get(world, "ever_below", "fair-plus").mean for world in (*PAPER_WORLDS, "cohort")}
    yield Claim(
        source=source,
        text="fair-plus keeps every floor at every step.",
        rule="No arm is ever below ⌊η (t − grace)⌋, in any trial of the five worlds.",
        holds=not any(below.values()),
        evidence=f"Arms ever below: {_listed(below)}.",
    )
    yield _beats(
        findings, source, "Fair-UCRL beats chance within a year on cohort.", "cohort", "fair-ucrl", ("random",)
    )
    simple = ("random", "round-robin", "myopic")
    yield _beats(findings, source, "fair-plus beats the simple rules on cohort.", "cohort", "fair-plus", simple)
    for world in (*PAPER_WORLDS, "cohort", "cohort-untidy"):
        yield _beats_greedy(findings, source, world)
    text = "fair-plus beats round-robin despite turnover, absences, failed calls and missing states."
    yield _beats(findings, source, text, "cohort-untidy", "fair-plus", ("round-robin",))
    cold = findings.get("cohort", "lost", "fair-plus")
    warm = findings.get("cohort-warm", "lost", "fair-plus")
    yield Claim(
        source=source,
        text="A year of history cuts the loss of fair-plus on cohort by a tenth or more.",
        rule="The mean loss with history is at most 0.9 of that without, in the same worlds.",
        holds=bool(warm.mean <= 0.9 * cold.mean),
        evidence=f"It loses {cold.percent()} without and {warm.percent()} with.",
    )


def judge(findings: Findings) -> list[Claim]:
    return [
        *_experiments(findings),
        *_theorems(findings),
        *_appendix(findings),
        *_attractor(findings),
        *(_keeps_floors_in_each_run(findings, world) for world in PAPER_WORLDS),
        *_beyond_the_paper(findings),
    ]
