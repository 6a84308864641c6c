"""One person's page: a true sentence on this week, their weeks so far, and what can be done about them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from starlette.responses import Response

from fairrmab.dashboard import standings
from fairrmab.dashboard.boxes import Form, refuse
from fairrmab.dashboard.call_list import AS_A_RESERVE, WHY_LISTED, reasons_of
from fairrmab.dashboard.people import details_asked, details_in
from fairrmab.dashboard.visit import Visit
from fairrmab.deployments.commands.enrol import upsert_arms
from fairrmab.deployments.commands.erase import erase_arm
from fairrmab.deployments.commands.retire import retire_arm
from fairrmab.deployments.log.events import Changed, Decided, Erased
from fairrmab.deployments.log.reading import Step
from fairrmab.deployments.log.ticks import NOT_REACHED, REACHED
from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports.report import first_gap_in_words, promise_in_words
from fairrmab.engine.estimation.counts import NOT_ENROLLED
from fairrmab.engine.floors import allocation as why
from fairrmab.engine.floors import ledger
from fairrmab.engine.floors.limits import NEVER

WEEKS_SHOWN = 13
_WHY_NOT = {
    why.RESTING: "the {weeks} after {a_call} are left free",
    why.CAPPED: "they had had as many {calls} as the rules allow",
    why.GROUP_FULL: "their group had had all of its {calls}",
    why.GROUP_CUT: "their group had had all that it was allowed this time",
    why.GROUP_RESERVE: "they were kept for a later {week}, when their group needs them",
    why.SPREAD_OUT: "with any more now, too many would have fallen due together later",
    why.USELESS: "{a_call} was not expected to help",
    why.BY_ROTA: "they are on the plain rota, and it was not their turn",
    why.NO_PLACE: "their turn had come, but every place was needed for others",
    why.GIVEN_UP: "their last {calls} failed, so they are listed only as often as promised",
}


def _listing(visit: Visit, found: Step, arm: int) -> str:
    """Whether they were on that list, and why, as it was then."""
    decided, words = found.decided, visit.words
    if arm >= len(decided.states) or decided.states[arm] == NOT_ENROLLED:
        return "Not on the roster when the list was made"
    reason = int(reasons_of(visit.standing, decided)[arm])
    if decided.activate[arm]:
        text = words(WHY_LISTED[reason])
        return f"On the list: {text[0].lower()}{text[1:]}"
    if decided.reserves is not None and arm in decided.reserves:
        return words(AS_A_RESERVE)
    if decided.unavailable is not None and decided.unavailable[arm]:
        return "Not on the list: marked as away"
    if not decided.budget:
        return words("Not on the list: there were no {calls}")
    on_merit = (decided.all_reasons()[decided.activate] == why.NO_RULE).any()
    others = "every place was needed for others"
    if on_merit:  # The paper's policies may pass over someone who is due.
        others = "their turn was not due, and " * (not visit.standing.settings.is_published)
        others += "{calls} to others might do as much good"
    return f"Not on the list: {words(_WHY_NOT.get(reason, others))}"


def _this_week(visit: Visit, arm: int) -> str:
    weeks, words = visit.weeks, visit.words
    if not visit.standing.enrolled[arm]:
        sentences = ["Has left, and will be on no further list."]
    elif not weeks.count:
        sentences = ["No list has been made yet."]
    else:
        sentences = [f"{_listing(visit, weeks[weeks.count - 1], arm)}."]
        ticks = weeks.ticks(weeks.count - 1)
        sentences += ["Tried, and not reached."] * bool(ticks.reached[arm] == NOT_REACHED)
        if len(labels := visit.standing.settings.states) > 1 and (state := ticks.states[arm]) >= 0:
            sentences.append(words("On record as {state:named}.", state=labels[state]))
    day, is_sure = standings.last_call(weeks, arm)
    if day:
        last = "Last reached in" if is_sure else "Nobody has confirmed their last {call}, planned for"
        sentences.append(words(last + " the {week} of {day:day}.", day=day))
    elif weeks.count:
        sentences.append("Not reached so far.")
    if due := standings.next_due(weeks, arm):
        is_overdue = standings.is_overdue(visit.standing)[arm]
        sentences.append(f"To be listed again {due}." if is_overdue else f"Due {'again ' * bool(day)}{due}.")
    return " ".join(sentences)


def _timeline(visit: Visit, arm: int, steps: range) -> Iterator[dict[str, Any]]:
    labels = visit.standing.settings.states
    for found in reversed(visit.weeks.within(steps)):
        if arm < len(found.row.states) and found.row.states[arm] != NOT_ENROLLED:
            ticks = visit.weeks.ticks(found.row.step)
            unknown = "Not confirmed" if found.decided.activate[arm] else ""
            yield {
                "row": found.row,
                "listing": _listing(visit, found, arm),
                "call": {REACHED: "Reached", NOT_REACHED: "Not reached"}.get(int(ticks.reached[arm]), unknown),
                "state": labels[ticks.states[arm]] if ticks.states[arm] >= 0 else "",
                "result": None if np.isnan(ticks.rewards[arm]) else ticks.rewards[arm],
            }


def _promise(visit: Visit, arm: int) -> str:
    standing, limits = visit.standing, visit.standing.setup.layout.limits
    promise = promise_in_words(visit.words, limits.min_share[arm], limits.max_gap[arm], standing.settings.rules.grace)
    if limits.first_gap[arm] >= NEVER or standing.ledger[arm, ledger.RESTS_FROM]:
        return promise
    first = first_gap_in_words(visit.words, limits.first_gap[arm])
    return f"{first} {promise}" if limits.min_share[arm] or limits.max_gap[arm] < NEVER else first


def _details(visit: Visit, arm: int) -> Form:
    [entry] = visit.standing.entries(np.array([arm]))
    own = {
        name: {True: "yes", False: "no"}[v] if isinstance(v, bool) else v
        for name, v in entry.get("features", {}).items()
    }
    features = {f"feature.{place}": own.get(name) for place, name in enumerate(visit.standing.roster.features.table)}
    return Form().over({"group": entry["group"], "class": entry["class"], "own_every": entry["max_gap"], **features})


def _act(visit: Visit, name: str, arm: int) -> Response:
    form, action = visit.form, visit.form["then"]
    with visit.unless_since(Erased, *[Decided] * (action == "reset"), *[Changed] * (action == "saved")):
        if action == "erased":
            if not form["sure"]:
                refuse("not_sure")
            visit.do(erase_arm, name)
            return visit.go_to(page="people", done="erased")
        if action == "retired":
            visit.do(retire_arm, name)
        elif action == "saved":
            changed = {box: texts for box, texts in form.fields.items() if form[box] != form[f"was.{box}"]}
            visit.do(upsert_arms, [{"id": name} | details_in(replace(visit, form=Form(changed)))], False, resume=False)
        elif action in ("resumed", "reset"):
            visit.do(upsert_arms, [{"id": name, "reset_reach": action == "reset"}], False, resume=action == "resumed")
    return visit.go_to(arm=name, done=action)


def person_page(visit: Visit) -> Response:
    standing, name, weeks = visit.standing, visit.query["arm"], visit.weeks
    arm = standing.roster.position_of(name, len(standing.enrolled))
    with visit.trying():
        if visit.form.fields:
            return _act(visit, name, arm)
    span, older = Page(WEEKS_SHOWN, visit.query.get("cursor")).span(weeks.count)
    timeline, own = (
        list(_timeline(visit, arm, range(weeks.count - span.stop, weeks.count - span.start))),
        standing.ledger[arm],
    )
    details = _details(visit, arm)
    return visit.render(
        "person.html",
        id=name,
        form=Form(details.fields | ({} if visit.is_outdated else visit.form.fields)),
        present=details,
        sentence=_this_week(visit, arm),
        trouble=standings.trouble(standing, arm) if standing.enrolled[arm] else "",
        promise=_promise(visit, arm),
        n_listed=own[ledger.ADVISED],
        n_reached=own[ledger.ACTIVATIONS] - own[ledger.ASSUMED],
        n_open=own[ledger.ASSUMED],
        has_failed=own[ledger.STREAK] > 0,
        has_left=not standing.enrolled[arm],
        is_erased=arm in standing.roster.erased,
        settings=standing.settings,
        timeline=timeline,
        older=older,
        **details_asked(standing),
    )
