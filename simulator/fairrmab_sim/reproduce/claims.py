"""Each claim, the rule that judges it, and the verdict that the numbers give."""

from collections.abc import Iterator
from typing import NamedTuple

from fairrmab_sim.reproduce.experiments import FAIR_UCRL_ALONE, PAPER_WORLDS
from fairrmab_sim.reproduce.findings import Findings

NEAR = 0.002  # of a class, between two occupancies, beyond what luck explains
OFTEN = 0.1  # of episode ends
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


def _beats(findings: Findings, source: str, text: str, world: str, policy: str, rivals: tuple[str, ...]) -> Claim:
    leads = [findings.get(world, "lost_less", rival, policy) for rival in rivals]
    evidence = "; ".join(
        f"{name} loses {findings.get(world, 'lost', name).percent()} "
        f"and leaves {findings.get(world, 'short', name).mean:.1%} short"
        for name in (policy, *rivals)
    )
    rule = "Its reward is higher than each rival's in the same trials, by more than the 95% margin of the difference."
    return Claim(source, text, rule, all(lead.mean > lead.margin for lead in leads), f"{evidence}.")


def _keeps_floors(findings: Findings, text: str, world: str, policy: str) -> Claim:
    short, worst = findings.short_on_average(world, policy), findings.worst_arm(world, policy)
    rule = "No arm's mean over trials is below ⌊η (T − H)⌋ by more than its 95% margin."
    evidence = f"{short:.1%} of arms are short on average. The worst is owed {worst.mean:,.0f} ± {worst.margin:,.0f}."
    return Claim("Experiments", text, rule, short == 0, evidence)


def _keeps_floors_in_each_run(findings: Findings, world: str) -> Claim:
    """More than the paper claims, and what a programme that runs once would need."""
    short, worst = findings.get(world, "short", "fair-ucrl"), findings.get(world, "worst_shortfall", "fair-ucrl")
    return Claim(
        "Single runs, of which the paper claims nothing",
        f"Fair-UCRL meets every floor in every run on {world}.",
        "No arm ends below ⌊η (T − H)⌋ in any trial.",
        bool(short.mean == 0),
        f"{short.percent()} of arms end short. A run's worst is owed {worst.mean:,.0f} activations on average.",
    )


def _beats_greedy(findings: Findings, source: str, world: str) -> Claim:
    claim = _beats(findings, source, f"fair-plus beats greedy on {world}.", world, "fair-plus", ("greedy",))
    lead = findings.get(world, "lost_less", "greedy", "fair-plus")
    outcome = "It wins" if claim.holds else "It loses" if -lead.mean > lead.margin else "They tie"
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
        "Experiments",
        "FaWT-U keeps violating floors on synthetic.",
        f"In the second half, some arm is below ⌊η t⌋ at more than {OFTEN:.0%} of episode ends.",
        bool(behind.mean > OFTEN),
        f"It is so at {behind.percent()} of them.",
    )


def _theorems(findings: Findings) -> Iterator[Claim]:
    for measure, kind in (("index_regret", "reward regret"), ("shortfall", "fairness regret")):
        for world in PAPER_WORLDS:
            growth = findings.growth(world, measure, "fair-ucrl")
            yield Claim(
                "Regret theorem",
                f"Fair-UCRL's {kind} grows like √T at most on {world}.",
                "The exponent fitted to the mean over trials is at most that of the theorem's bound over the same "
                "horizons. A regret below 1 counts as 1.",
                growth.exponent <= growth.bound_exponent,
                f"The exponent is {round(growth.exponent, 2) + 0.0:.2f} against {growth.bound_exponent:.2f}. "
                f"The regret goes from {growth.regret.mean[0]:,.0f} at T = {growth.horizons[0]:,.0f} "
                f"to {growth.regret.mean[-1]:,.0f} at T = {growth.horizons[-1]:,.0f}.",
            )
    behind = {world: findings.get(world, "episodes_behind", "g-fair-ucrl").mean for world in PAPER_WORLDS}
    yield Claim(
        "G-Fair-UCRL theorem",
        "G-Fair-UCRL has no fairness violation.",
        "No arm is below ⌊η t⌋ at any episode's end, in any trial of the four worlds.",
        not any(behind.values()),
        "Episode ends with an arm behind: "
        + ", ".join(f"{world} {share:.1%}" for world, share in behind.items())
        + ".",
    )


def _appendix(findings: Findings) -> Iterator[Claim]:
    sizes, gap, short_in_a_run = findings.gap()
    short = [findings.short_on_average(name, "fair-index") for name in findings.gap_runs()]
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
        "At the most arms, the share that is short on the mean over trials is 0 or under half of that at the fewest.",
        short[-1] == 0 or short[-1] < short[0] / 2,
        f"The share of arms short on average is {short[0]:.1%} {ends.format(f'{short[-1]:.1%}')} "
        f"In a single run it is {short_in_a_run.mean[0]:.1%} and {short_in_a_run.mean[-1]:.1%}.",
    )


def _attractor(findings: Findings) -> Iterator[Claim]:
    for measure, text, between in (
        ("spread", "The fair index has a global attractor.", "any two starts"),
        ("off_plan", "That attractor is the LP's occupancy measure.", "the process and the LP"),
    ):
        (distance, by_luck, excess), (_, _, margin) = findings.get("attractor", measure)
        rule = (
            f"In the second half, the watched occupancies differ between {between} by less than {NEAR} more than "
            "luck alone makes them, margin included. Runs from one start measure the luck."
        )
        evidence = (
            f"They differ by {distance:.4f}, and by luck {by_luck:.4f}: an excess of {excess:.4f} ± {margin:.4f}."
        )
        yield Claim("Appendix", text, rule, bool(excess + margin < NEAR), evidence)


def _beyond(findings: Findings) -> Iterator[Claim]:
    source = "Beyond the paper"
    below = {world: findings.get(world, "ever_below", "fair-plus").mean for world in (*PAPER_WORLDS, "cohort")}
    yield Claim(
        source,
        "fair-plus keeps every floor at every step.",
        "No arm is ever below ⌊η (t − grace)⌋, in any trial of the five worlds.",
        not any(below.values()),
        "Arms ever below: " + ", ".join(f"{world} {share:.1%}" for world, share in below.items()) + ".",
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
    cold, warm = (findings.get(world, "lost", "fair-plus") for world in ("cohort", "cohort-warm"))
    yield Claim(
        source,
        "A year of history cuts the loss of fair-plus on cohort by a tenth or more.",
        "The mean loss with history is at most 0.9 of that without, in the same worlds.",
        bool(warm.mean <= 0.9 * cold.mean),
        f"It loses {cold.percent()} without and {warm.percent()} with.",
    )


def judge(findings: Findings) -> list[Claim]:
    papers = [*_experiments(findings), *_theorems(findings), *_appendix(findings), *_attractor(findings)]
    return [*papers, *(_keeps_floors_in_each_run(findings, world) for world in PAPER_WORLDS), *_beyond(findings)]
