"""The page that says whether it helps, and starts or ends the comparison."""

from starlette.responses import Response

from fairrmab.contract.requests import DeploymentChange
from fairrmab.dashboard import rule_forms
from fairrmab.dashboard.charts import Line, chart
from fairrmab.dashboard.visit import Visit
from fairrmab.deployments.commands.change import change_settings
from fairrmab.deployments.reports.impact import course, impact_of

POINTS = 60


def impact_page(visit: Visit) -> Response:
    standing = visit.standing
    with visit.trying():
        if "holdout" in visit.form:
            share = round((rule_forms.number(visit.form, "holdout") or 0) / 100, 15)
            visit.do(change_settings, rule_forms.validated(DeploymentChange, {"holdout": share}))
            return visit.go_to(page="impact", done="saved")
    if standing.setup.holdout is None:
        return visit.render("impact.html", impact=None)
    steps, learned, rota = course(visit.registry, standing, POINTS)
    drawn = chart([Line("Learned", steps, learned), Line("Rota", steps, rota)], "Step")
    return visit.render("impact.html", impact=impact_of(standing), chart=drawn)
