"""Do the learned lists help? The Impact tab compares them with a plain rota, and starts or ends that comparison.

It speaks in people per hundred: "About 4 more people in 100 are engaged each week."
"""

from typing import NamedTuple

from starlette.responses import Response

from fairrmab.contract.answers import Impact
from fairrmab.contract.requests import DeploymentChange
from fairrmab.dashboard.charts import Chart, Line, chart
from fairrmab.dashboard.visit import Visit
from fairrmab.deployments.commands.change import change_settings
from fairrmab.deployments.log.events import Changed
from fairrmab.deployments.reports.associations import associations
from fairrmab.deployments.reports.findings import findings_of
from fairrmab.deployments.reports.impact import EARLY_STEPS, WITHHOLD_THE_VERDICT, course, impact_of
from fairrmab.deployments.state.settings import Settings
from fairrmab.wording.words import Words, named

CHART_POINTS = 60
SUGGESTED_ROTA_PERCENT = 20
_TOO_EARLY = "It is too early to tell."
_ENDED_UNCLEAR = "The comparison ended without a clear result."


class PerHundred:
    """Words a mean reward as so many in a hundred.

    With two states, rewards are a count of people. With more, they are scaled as if everyone were in the best state or
    the worst. Rewards that are not given by the states are results, and are only multiplied by 100.
    """

    def __init__(self, settings: Settings, words: Words) -> None:
        rewards = settings.rules.state_rewards or ()
        self.words = words
        self.is_of_states = len(set(rewards)) > 1
        self.is_a_count = self.is_of_states and len(rewards) == 2
        self.low = min(rewards) if self.is_of_states else 0.0
        self.span = max(rewards) - min(rewards) if self.is_of_states else 1.0
        self.best = named(settings.states[rewards.index(max(rewards))]) if rewards else ""
        self.worst = named(settings.states[rewards.index(min(rewards))]) if rewards else ""

    def level(self, mean: float) -> float:
        return 100 * (mean - self.low) / self.span

    def amount(self, difference: float) -> str:
        """Without its sign, and with no more figures than it deserves."""
        value = 100 * abs(difference) / self.span
        if value >= 9.5:
            return f"{value:,.0f}"
        return f"{value:.2g}" if value >= 0.01 else "0"

    def signed_amount(self, difference: float) -> str:
        sign = "−" if difference < 0 else ""
        return sign + self.amount(difference)

    @property
    def title(self) -> str:
        if self.is_a_count:
            return self.words("{People} in 100 who are {best}", best=self.best)
        if self.is_of_states:
            return f"Score, from 0 for {self.worst} to 100 for {self.best}"
        return self.words("Results for 100 {people} in {a_week}")

    def gain(self, difference: float) -> str:
        """What 100 calls bring, as a clause."""
        amount = self.signed_amount(difference)
        if self.is_a_count:
            return f"about {amount} more are {self.best} afterwards"
        if self.is_of_states:
            return f"it is as if about {amount} more are {self.best} afterwards"
        return f"results are about {amount} higher"

    def effect(self, difference: float) -> str:
        """What the learned lists bring each week, as a clause."""
        if self.is_a_count:
            pattern = "about {n} {more} {people} in 100 are {best} each {week}"
        elif self.is_of_states:
            pattern = "it is as if about {n} {more} {people} in 100 were {best} rather than {worst} each {week}"
        else:
            pattern = "for every 100 {people}, results are about {n} {higher} each {week}"
        return self.words(
            pattern,
            n=self.amount(difference),
            more="more" if difference >= 0 else "fewer",
            higher="higher" if difference >= 0 else "lower",
            best=self.best,
            worst=self.worst,
        )


class Conclusion(NamedTuple):
    headline: str
    grounds: str


def _conclusion(impact: Impact, scale: PerHundred) -> Conclusion:
    difference = impact["difference"]
    detectable = impact["detectable"]
    low, high = impact["low"], impact["high"]
    if difference is None or low is None or high is None or detectable is None:
        if not impact["running"]:
            return Conclusion(_ENDED_UNCLEAR, "Too little was on record.")
        return Conclusion(_TOO_EARLY, scale.words("Both sides need more {weeks} on record."))
    if any(warning["code"] in WITHHOLD_THE_VERDICT for warning in impact["warnings"]):
        return Conclusion("The two sides cannot be compared fairly.", "Their records are not kept alike.")
    effect = scale.effect(difference)
    if impact["verdict"] == "unclear":
        so_far = _TOO_EARLY if impact["steps"] <= EARLY_STEPS else "It is not clear yet."
        return Conclusion(
            so_far if impact["running"] else _ENDED_UNCLEAR,
            f"{'So far' if impact['running'] else 'On these records'} {effect} than on the plain rota, "
            "which could be chance. "
            f"These records would show a true difference of {scale.amount(detectable)} or more.",
        )
    smaller, larger = sorted((low, high), key=abs)
    return Conclusion(
        f"{effect[0].upper()}{effect[1:]}.",
        "That is against the plain rota. "
        f"The true figure is very likely between {scale.amount(smaller)} and {scale.amount(larger)}.",
    )


def _chart_of_both_sides(visit: Visit, scale: PerHundred) -> Chart | None:
    steps, learned, rota = course(visit.registry, visit.standing, CHART_POINTS)
    weeks = [step + 1 for step in steps]
    lines = [
        Line("Learned lists", weeks, [scale.level(mean) for mean in learned]),
        Line("Plain rota", weeks, [scale.level(mean) for mean in rota]),
    ]
    return chart(lines, visit.words("{Week}"))


def _start_or_end(visit: Visit) -> Response:
    share = 0.0 if visit.form["then"] == "end" else visit.form.share("rota")
    with visit.unless_since(Changed):
        visit.do(change_settings, DeploymentChange.model_validate({"holdout": share}))
    return visit.go_to(page="impact", done="saved")


def impact_page(visit: Visit) -> Response:
    standing = visit.standing
    with visit.showing_refusals():
        if visit.form.fields:
            return _start_or_end(visit)
    scale = PerHundred(standing.settings, visit.words)
    values = {
        "form": visit.form.with_defaults({"rota": SUGGESTED_ROTA_PERCENT}),
        "scale": scale,
        "associations": visit.do(associations) if standing.setup.features.size else None,
        "findings": list(findings_of(standing)),
    }
    if standing.setup.holdout is None:
        return visit.render("impact.html", impact=None, **values)
    impact = impact_of(standing)
    return visit.render(
        "impact.html",
        impact=impact,
        conclusion=_conclusion(impact, scale),
        since=visit.weeks.name(impact["first_step"]),
        chart=_chart_of_both_sides(visit, scale),
        **values,
    )
