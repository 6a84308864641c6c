"""The page that says whether it helps, in people per hundred, and starts or ends the comparison."""

from collections.abc import Callable

from starlette.responses import Response

from fairrmab.contract.answers import Impact
from fairrmab.contract.requests import DeploymentChange
from fairrmab.dashboard.charts import Line, chart
from fairrmab.dashboard.visit import Visit
from fairrmab.deployments.commands.change import change_settings
from fairrmab.deployments.log.events import Changed
from fairrmab.deployments.reports.associations import associations
from fairrmab.deployments.reports.findings import findings_of
from fairrmab.deployments.reports.impact import EARLY_STEPS, WITHHOLD_THE_VERDICT, course, impact_of
from fairrmab.deployments.state.settings import Settings
from fairrmab.wording.words import Words, named

POINTS = 60


class PerHundred:
    """With two states, rewards are a count of people. With more they are scaled as if all were at one end."""

    def __init__(self, settings: Settings, words: Words) -> None:
        worth, self.words = settings.rules.state_rewards or (), words
        self.of_states = len(set(worth)) > 1
        self.low, self.span = (min(worth), max(worth) - min(worth)) if self.of_states else (0.0, 1.0)
        self.best, self.worst = (named(settings.states[worth.index(end(worth))]) if worth else "" for end in (max, min))
        self.is_a_count = self.of_states and len(worth) == 2

    def level(self, mean: float) -> float:
        return 100 * (mean - self.low) / self.span

    def amount(self, difference: float) -> str:
        value = 100 * abs(difference) / self.span
        return f"{value:,.0f}" if value >= 9.5 else f"{value:.2g}" if value >= 0.01 else "0"

    @property
    def title(self) -> str:
        if not self.of_states:
            return self.words("Results for 100 {people} in {a_week}")
        pattern = "{People} in 100 who are {best}" if self.is_a_count else "Score, from 0 for {worst} to 100 for {best}"
        return self.words(pattern, best=self.best, worst=self.worst)

    def gain(self, amount: str) -> str:
        """Of so many calls."""
        if not self.of_states:
            return f"results are about {amount} higher"
        return f"{'' if self.is_a_count else 'it is as if '}about {amount} more are {self.best} afterwards"

    def effect(self, difference: float) -> str:
        facts = {"n": self.amount(difference), "more": "more" if difference >= 0 else "fewer"}
        if not self.of_states:
            return self.words(
                "for every 100 {people}, results are about {n} {higher} each {week}",
                n=facts["n"],
                higher="higher" if difference >= 0 else "lower",
            )
        count = "about {n} {more} {people} in 100 are {best} each {week}"
        like = "it is as if about {n} {more} {people} in 100 were {best} rather than {worst} each {week}"
        return self.words(count if self.is_a_count else like, best=self.best, worst=self.worst, **facts)


def _sentences(impact: Impact, scale: PerHundred) -> tuple[str, str]:
    """The headline, and what stands behind it."""
    difference, low, high, detectable = impact["difference"], impact["low"], impact["high"], impact["detectable"]
    if difference is None or low is None or high is None or detectable is None:
        return "It is too early to tell.", scale.words("Both sides need more {weeks} on record.")
    if any(warning["code"] in WITHHOLD_THE_VERDICT for warning in impact["warnings"]):
        return "The two sides cannot be compared fairly.", "Their records are not kept alike."
    effect = scale.effect(difference)
    if impact["verdict"] == "unclear":
        known = f"So far {effect} than on the plain rota, which could be chance."
        return (
            "It is too early to tell." if impact["steps"] <= EARLY_STEPS else "It is not clear yet.",
            f"{known} These records would show a true difference of {scale.amount(detectable)} or more.",
        )
    ends = " and ".join(map(scale.amount, sorted((low, high), key=abs)))
    return (
        f"{effect[0].upper()}{effect[1:]}.",
        f"That is against the plain rota. The true figure is very likely between {ends}.",
    )


def _who_responds(visit: Visit, amount: Callable[[float], str]) -> list[tuple[str, ...]] | None:
    if not visit.standing.setup.features.size:
        return None
    signed = {True: "−", False: ""}
    return [
        (
            found.feature,
            found.best,
            signed[found.most < 0] + amount(found.most),
            found.worst,
            signed[found.least < 0] + amount(found.least),
        )
        for found in visit.do(associations)
    ]


def impact_page(visit: Visit) -> Response:
    standing, form, scale = visit.standing, visit.form, PerHundred(visit.standing.settings, visit.words)
    with visit.trying():
        if form.fields:
            share = 0.0 if form["then"] == "end" else round(form.needed("rota") / 100, 15)
            with visit.unless_since(Changed):
                visit.do(change_settings, DeploymentChange.model_validate({"holdout": share}))
            return visit.go_to(page="impact", done="saved")
    values = {"form": form.over({"rota": 20}), "scale": scale, "responding": _who_responds(visit, scale.amount)}
    values["findings"] = list(findings_of(standing))
    if standing.setup.holdout is None:
        return visit.render("impact.html", impact=None, **values)
    impact, (steps, *sides) = impact_of(standing), course(visit.registry, standing, POINTS)
    lines = [
        Line(label, [step + 1 for step in steps], list(map(scale.level, means)))
        for label, means in zip(("Learned lists", "Plain rota"), sides, strict=True)
    ]
    return visit.render(
        "impact.html",
        impact=impact,
        sentences=_sentences(impact, scale),
        since=visit.weeks.name(impact["first_step"]),
        chart=chart(lines, visit.words("{Week}")),
        **values,
    )
