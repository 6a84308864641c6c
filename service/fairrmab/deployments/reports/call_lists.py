"""A step's list as a table: who is on it, who rings them, and their contact details where those are kept."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fairrmab.contract.answers import CallList
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.log.reading import Step
from fairrmab.deployments.reports.steps import step_of
from fairrmab.deployments.scope import KEY_IN_USE
from fairrmab.deployments.standing.standing import Standing
from fairrmab.deployments.state.deployment import CONTACT_TITLES, Deployment
from fairrmab.engine.arrays import Ints, Mask
from fairrmab.errors import Forbidden, Invalid, NotFound
from fairrmab.store.contacts import Details, contacts_of
from fairrmab.store.database import Session
from fairrmab.wording.message import Message


class Contacts(NamedTuple):
    titles: Sequence[str] = ()
    by_arm: Mapping[int, Details] = {}

    def cells_of(self, arm: int) -> list[str]:
        details = self.by_arm.get(arm, {})
        return [details.get(title, "") for title in self.titles]

    def beside(self, stored: "Contacts") -> "Contacts":
        """These come from a file, and so are the newer where both have a value."""
        by_arm = {
            arm: stored.by_arm.get(arm, {}) | {title: text for title, text in self.by_arm.get(arm, {}).items() if text}
            for arm in {*stored.by_arm, *self.by_arm}
        }
        return Contacts(list(dict.fromkeys([*self.titles, *stored.titles])), by_arm)


def stored_contacts(session: Session, now: Deployment | Standing, arms: Ints) -> Contacts:
    """None for a key that only reads. A caller's key must ask for its own arms alone."""
    titles = now.preferences.get(CONTACT_TITLES)
    if not titles or KEY_IN_USE.get().role == "read":
        return Contacts()
    mains = now.timeline.mains(now.setup.n_arms)[arms].tolist()
    found = contacts_of(session, now.head.deployment, sorted({*arms.tolist(), *mains}))
    pairs = zip(arms.tolist(), mains, strict=True)
    return Contacts(titles, {arm: found.get(arm, {}) | found.get(main, {}) for arm, main in pairs})


def contacts_on_list(registry: Registry, standing: Standing, step: int, arms: Ints) -> Contacts:
    """A caller gets them only on the latest list, since people move on to colleagues."""
    if KEY_IN_USE.get().caller and step < standing.progress.last_with_calls:
        return Contacts()
    with registry.database.session() as session:
        return stored_contacts(session, standing, arms)


def is_gone(now: Deployment | Standing, step: int) -> Mask:
    """Those who are not to be called any more, even if that step's list has them [arm]."""
    timeline, n_arms = now.timeline, now.setup.n_arms
    gone = ~now.setup.on_roster | timeline.has_left(step, n_arms)
    if timeline.calendar:
        until = timeline.column("until", n_arms)
        gone |= (until > 0) & (until < timeline.calendar.today()) & (timeline.calendar.present_step() == step)
    return np.asarray(gone[timeline.mains(n_arms)[:n_arms]])


def call_list(ids: Sequence[str], step: Step, arms: Ints, contacts: Contacts) -> CallList:
    decided = step.decided
    titles = ["id", "forced"]
    columns = [[ids[arm] for arm in arms.tolist()], np.where(decided.forced[arms], "yes", "no").tolist()]
    if decided.options.reserves:
        titles.append("reserve")
        columns.append(np.where(decided.activate[arms], "no", "yes").tolist())
    if decided.callers is not None:
        callers = step.callers()
        titles.append("caller")
        columns.append([callers.get(arm, "") for arm in arms.tolist()])
    rows = [[*cells, *contacts.cells_of(arm)] for arm, *cells in zip(arms.tolist(), *columns, strict=True)]
    return {"titles": [*titles, *contacts.titles], "rows": rows}


def caller_asked_for(standing: Standing, step: Step, asked: str | None) -> str | None:
    """A caller's key can ask only for its own list."""
    own = KEY_IN_USE.get().caller
    if own and asked not in (None, own):
        raise Forbidden(Message("key_is_a_callers"))
    known = [*(caller.id for caller in standing.settings.rules.callers), *step.callers().values()]
    if asked is not None and asked not in known:
        raise Invalid(Message("unknown_caller", field="caller", name=asked, callers=list(dict.fromkeys(known))))
    return own or asked


def read_call_list(
    registry: Registry, deployment_id: str, number: int | None, caller: str | None
) -> tuple[int, CallList]:
    """Of that step or the latest, and the step's number."""
    standing = registry.standing(deployment_id)
    if number is None and standing.progress.last_asked < 0:
        raise NotFound(Message("no_list_yet"))
    step = step_of(registry, standing, str(standing.progress.last_asked if number is None else number))
    arms = step.listed(caller_asked_for(standing, step, caller))
    arms = arms[~is_gone(standing, step.row.step)[arms]]
    contacts = contacts_on_list(registry, standing, step.row.step, arms)
    return step.row.step, call_list(standing.roster.ids, step, arms, contacts)
