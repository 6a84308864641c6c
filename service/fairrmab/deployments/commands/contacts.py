"""Stores the contact details that a roster gives, and forgets them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from fairrmab.deployments.cache.editing import Edit
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.log.events import Event, Preferred
from fairrmab.deployments.state.deployment import CONTACT_TITLES
from fairrmab.errors import Invalid
from fairrmab.files.listing import Listing
from fairrmab.limits import MAX_CONTACT_TITLES
from fairrmab.store.contacts import Details, contacts_of, replace_contacts
from fairrmab.store.journal import Change
from fairrmab.wording.message import Message


class ContactChanges(NamedTuple):
    by_arm: dict[int, Details]  # all that each is to have
    # They are written together with an event, which fails if another replica has erased someone meanwhile.
    events: list[Event]


def contact_changes(edit: Edit, listing: Listing, arms: list[int]) -> ContactChanges:
    """`arms` are those of the listing's rows. A title that is left out keeps its value, and a null takes it away."""
    if not listing.gives("contact"):
        return ContactChanges({}, [])
    values, is_given = listing.fields["contact"]
    given = {arm: value for arm, value, has_one in zip(arms, values.tolist(), is_given, strict=True) if has_one}
    stored = contacts_of(edit.journal.session, edit.deployment.head.deployment, list(given))
    changed = {}
    for arm, told in given.items():
        merged = {} if told is None else stored.get(arm, {}) | told
        details = {title: text for title, text in merged.items() if text}
        if details != stored.get(arm, {}):
            changed[arm] = details
    known_titles = edit.deployment.preferences.get(CONTACT_TITLES) or []
    titles = list(dict.fromkeys([*known_titles, *(title for details in changed.values() for title in details)]))
    if len(titles) > MAX_CONTACT_TITLES:
        raise Invalid(Message("too_many_contact_titles", most=MAX_CONTACT_TITLES))
    return ContactChanges(changed, [Preferred({CONTACT_TITLES: titles})] if changed else [])


@contextmanager
def together_with_contacts(edit: Edit, by_arm: Mapping[int, Details]) -> Iterator[None]:
    """What is committed within is stored with them, or not at all."""
    if not by_arm:
        yield
        return
    with edit.journal.session.writing():
        yield
        replace_contacts(edit.journal.session, edit.deployment.head.deployment, by_arm)


def forget_contacts(registry: Registry, deployment_id: str) -> None:
    def action(edit: Edit) -> None:
        with together_with_contacts(edit, {arm: {} for arm in range(edit.deployment.setup.n_arms)}):
            edit.carry_out(Preferred({CONTACT_TITLES: None}), change=Change("contacts_forgotten"))
            edit.journal.session.ask_for_a_vacuum()

    registry.edit(deployment_id, action)
    registry.database.empty_the_wal()
