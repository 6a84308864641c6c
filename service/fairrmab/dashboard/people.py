"""The pages that add, retire and erase people, and that bring in their past."""

from datetime import date
from typing import Any

from starlette.responses import Response

from fairrmab.contract.requests import RosterChange
from fairrmab.dashboard import rule_forms
from fairrmab.dashboard.choosing import Choices, Kind
from fairrmab.dashboard.visit import Form, Visit
from fairrmab.deployments.commands.enrol import Absent, RosterOptions, import_roster, upsert_arms
from fairrmab.deployments.commands.erase import erase_arm
from fairrmab.deployments.commands.history import import_history, withdraw_import
from fairrmab.deployments.commands.retire import retire_arm
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports import changes, explanations
from fairrmab.deployments.reports.period_changes import in_words
from fairrmab.errors import Conflict, Invalid, quoted
from fairrmab.files import history, roster
from fairrmab.files.dates import DATE_ORDERS
from fairrmab.files.names import Names

ROSTER_LABELS = {"id": "Id", "min_share": "Own promised share", "class": "Kind of person", "retired": "Has left?"}
CHANGES_PER_PAGE = 50


def feature_option(titles: list[str]) -> str:
    """The option parts titles by commas, and finds a column without its punctuation."""
    return ",".join(title.replace(",", " ") for title in titles)


def _typed_id(visit: Visit) -> str:
    names = Names(visit.standing.roster.positions)
    try:
        name = names.id_in(visit.form["id"])
    except ValueError as error:
        raise Invalid(f"The id {error}") from None
    if name not in names.known and (twins := names.lookalikes(name)):
        raise Conflict(f"There is no {quoted(name)}, but there is {quoted(twins[0])}. Write it the same way.")
    return name


def _add_or_find(visit: Visit) -> Response:
    form, name = visit.form, _typed_id(visit)
    if name in visit.standing.roster.positions:
        return visit.go_to(arm=name, done="known" if form["then"] == "add" else None)
    if form["then"] != "add":
        raise Invalid(f"Nobody has the id {quoted(name)}.")
    arm = {"id": name} | rule_forms.promise_in(form, visit.standing)
    arm |= {field: form[field] for field in ("class", "group") if form[field]}
    visit.do(upsert_arms, rule_forms.validated(RosterChange, {"arms": [arm]}).arms, False)
    return visit.go_to(page="people", done="added")


def people_page(visit: Visit) -> Response:
    standing = visit.standing
    with visit.trying():
        if visit.form.fields:
            return _add_or_find(visit)
    form = Form({"every": [rule_forms.usual_promise(standing)]} | visit.form.fields)
    return visit.render("people.html", form=form, standing=standing)


def roster_page(visit: Visit) -> Response:
    standing = visit.standing
    form = Form({"every": [rule_forms.usual_promise(visit.standing)]} | visit.form.fields, visit.form.file)
    labels = dict(ROSTER_LABELS)
    labels |= {"group": "Team or area"} if standing.settings.rules.groups else {}
    choices = Choices.of(form, Kind(roster.TITLES, labels, standing.mappings.get("roster"), standing.roster.positions))
    features, receipt = choices.ticked("features", standing.roster.features.table), None
    with visit.trying():
        absent: Absent = "retire" if form["absent"] == "retire" else "keep"
        options = RosterOptions(True, True, feature_option(features), absent, rule_forms.promise_in(form, standing))
        receipt = visit.do(import_roster, choices.upload, options._replace(resume=form["resume"] != "no"))
        if choices.is_confirmed(features, form["every"], form["absent"]) and (form["resume"] or not receipt["resumed"]):
            options = options._replace(dry_run=False, resume=form["resume"] == "yes")
            visit.do(import_roster, choices.upload, options)
            return visit.go_to(page="people", done="roster")
    mark = choices.mark(features, form["every"], form["absent"])
    return visit.render(
        "roster.html",
        choices=choices,
        receipt=receipt,
        features=features,
        mark=mark,
        form=form,
        retired=not standing.enrolled.all(),
    )


def arm_page(visit: Visit) -> Response:
    form, arm = visit.form, visit.query["arm"]
    with visit.trying():
        if form["then"] == "erase" and form["sure"]:
            visit.do(erase_arm, arm)
            return visit.go_to(page="people", done="erased")
        if form["then"] == "retire":
            visit.do(retire_arm, arm)
            return visit.go_to(arm=arm, done="retired")
        if form["then"] == "resume" and arm in visit.standing.roster.positions:
            visit.do(upsert_arms, [{"id": arm}], False)
            return visit.go_to(arm=arm, done="resumed")
        if form["then"] == "reset_reach" and arm in visit.standing.roster.positions:
            visit.do(upsert_arms, [{"id": arm, "reset_reach": True}], False, resume=False)
            return visit.go_to(arm=arm, done="reset")
    report, known = visit.do(explanations.explain_arm, arm), visit.standing.roster
    return visit.render("arm.html", arm=report, is_erased=known.positions.get(arm) in known.erased)


def _one_of(form: Form, name: str, *allowed: str) -> Any:
    return form[name] if form[name] in allowed else None


def _history_options(form: Form, has_actions: bool) -> history.HistoryOptions:
    try:
        start = date.fromisoformat(form["start"]) if form["start"] else None
    except ValueError:
        raise Invalid("start: write the day as YYYY-MM-DD.") from None
    if (days := rule_forms.number(form, "step_days")) is not None and not 0 < days <= 3660:
        raise Invalid("step_days: give a number of days above 0.")
    return history.HistoryOptions(
        _one_of(form, "date_order", *DATE_ORDERS),
        days,
        skip_unknown_arms=bool(form["skip_unknown_arms"]),
        layout=_one_of(form, "layout", "wide") or "long",
        default_action=None if has_actions and not form["blank_is_no"] else 0,
        roll_up=_one_of(form, "roll_up", "sum", "mean", "max", "last"),
        start=start,
    )


def history_page(visit: Visit) -> Response:
    form, standing, rules = visit.form, visit.standing, visit.standing.settings.rules
    labels = {"arm": "Id"}
    if form["layout"] != "wide":
        labels |= {
            "step": "Date or step",
            "year": "Year, if apart",
            "month": "Month, if apart",
            "state": "State",
            "action": "Reached?",
        }
        labels |= {"measurement": "Or a number that gives the state"} if rules.state_cuts else {}
        labels |= {} if rules.state_rewards else {"reward": "Result"}
    kind = Kind(
        history.TITLES, labels, standing.mappings.get("history"), standing.roster.positions, standing.settings.states
    )
    choices, receipt, options = Choices.of(form, kind), None, None
    with visit.trying():
        options = _history_options(form, bool(choices.columns.get("action")))
        confirmed = choices.is_confirmed(options)
        receipt = visit.do(import_history, choices.upload, options, dry_run=not confirmed)
        if confirmed:
            return visit.go_to(page="changes", done="imported")
    return visit.render("history.html", choices=choices, receipt=receipt, mark=choices.mark(options))


def changes_page(visit: Visit) -> Response:
    if number := rule_forms.number(visit.form, "withdraw"):
        visit.do(withdraw_import, int(number))
        return visit.go_to(page="changes", done="withdrawn")
    page = Page(CHANGES_PER_PAGE, visit.query.get("cursor"))
    imports = visit.do(changes.list_imports, Page())["imports"]
    return visit.render(
        "changes.html", imports=imports, in_words=in_words, **visit.do(changes.list_changes, page, True)
    )
