"""Updating the roster from a file."""

from starlette.responses import Response

from fairrmab.dashboard.choosing import Choices, Kind
from fairrmab.dashboard.rules import fit_text, for_newcomers, promises_of, set_groups
from fairrmab.dashboard.visit import Visit
from fairrmab.deployments.commands.enrol import RosterOptions, import_roster
from fairrmab.deployments.log.events import Changed, Enrolled, Erased, Retired
from fairrmab.deployments.reports.report import promise_in_words
from fairrmab.deployments.state.settings import shown_rules
from fairrmab.errors import Said
from fairrmab.files import roster
from fairrmab.wording.message import Message

ROSTER_FIELDS = ("id", "group", "class", "retired", "min_share")


def feature_option(titles: list[str]) -> str:
    """The option parts titles by commas, and finds a column without its punctuation."""
    return ",".join(title.replace(",", " ") for title in titles)


def _unknown_groups(message: str) -> list[str]:
    if not isinstance(message, Said | Message):
        return []
    if message.code == "unknown_groups":
        return list(message.facts["names"])
    return [name for part in message.facts.get("parts", ()) for name in _unknown_groups(part)]


def _add_groups(visit: Visit) -> Visit:
    with visit.trying(), visit.unless_since(Changed):
        groups = shown_rules(visit.standing.settings.rules)["groups"]
        set_groups(visit, groups + [{"id": fit_text(name)} for name in visit.form.all("new_group")])
    after = visit.anew()
    after.form, after.error = visit.form, visit.error
    return after


def roster_page(visit: Visit) -> Response:
    visit = _add_groups(visit) if visit.form["then"] == "add_groups" else visit
    form, standing, receipt = visit.form, visit.standing, None
    kind = Kind(
        roster.TITLES, ROSTER_FIELDS, standing.mappings.get("roster"), standing.roster.positions, is_stored=True
    )
    choices = Choices.of(form, kind)
    features = choices.ticked("features", standing.roster.features.table)
    with visit.trying():
        options = RosterOptions(
            dry_run=True,
            resume=form["resume"] != "no",
            features=feature_option(features),
            absent="retire" if form["absent"] else "keep",
            promise=for_newcomers(standing.setup),
        )
        receipt = visit.do(import_roster, choices.upload, options)
        if choices.is_confirmed(features, form["absent"]) and (form["resume"] or not receipt["resumed"]):
            with visit.unless_since(Changed, Enrolled, Retired, Erased):
                visit.do(import_roster, choices.upload, options._replace(dry_run=False))
            return visit.go_to(page="people", done="roster")
    return visit.render(
        "roster.html",
        choices=choices,
        receipt=receipt,
        features=features,
        mark=choices.mark(features, form["absent"]),
        some_have_left=not standing.enrolled.all(),
        new_groups=_unknown_groups(visit.error.message) if visit.error else [],
        usual=promise_in_words(visit.words, *promises_of(standing.setup)[0][1:], standing.settings.rules.grace),
    )
