"""Which rows of a roster bring someone back who had left?

A register that is sent every week still lists people who opted out, or were erased. Being listed brings back only those
who left by not being listed. For anyone else, it has to be asked for.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from fairrmab.deployments.state.deployment import Deployment
from fairrmab.engine.arrays import Ints, Mask, mask_of
from fairrmab.files.listing import FieldValues, Listing

# True brings back all who are listed, and False none. None leaves it to how they left. Ids bring back just those.
Resume = bool | Collection[str] | None
_NEW = -1


class SortedRows(NamedTuple):
    to_enrol: Listing
    of_the_living: Listing  # also the rows of those who stay retired, whose dates may still change
    to_stay_retired: Ints  # arms that had only not been listed, and are now retired by name
    kept_out: list[str]  # retired by name, and listed as if they were not
    n_erased: int


def _is_set_to(listing: Listing, field: str, wanted: bool | None) -> Mask:
    if field not in listing.fields:
        return np.zeros(len(listing.ids), np.bool_)
    values, given = listing.fields[field]
    return given & np.array([value is wanted for value in values.tolist()], np.bool_)


def _gives(listing: Listing, field: str) -> Mask:
    return listing.fields[field].given if field in listing.fields else np.zeros(len(listing.ids), np.bool_)


def under_main_ids(deployment: Deployment, listing: Listing) -> Listing:
    """A file may know someone only by their other id."""
    timeline, roster = deployment.timeline, deployment.roster
    mains = timeline.mains()
    main_of = {roster.ids[arm]: roster.ids[mains[arm]] for arm in timeline.duplicates.tolist()}
    if not main_of:
        return listing
    ids = list(listing.ids)
    listed = set(ids)
    for row in np.flatnonzero(~_gives(listing, "same_as")).tolist():
        main = main_of.get(ids[row])
        if main is not None and main not in listed:
            ids[row] = main
            listed.add(main)
    return Listing(ids, listing.fields)


def with_duplicates_retired(listing: Listing) -> Listing:
    is_a_duplicate = _gives(listing, "same_as") & ~_is_set_to(listing, "same_as", None)
    if not is_a_duplicate.any():
        return listing
    retired = FieldValues(listing.flagged("retired") | is_a_duplicate, _gives(listing, "retired") | is_a_duplicate)
    return Listing(listing.ids, listing.fields | {"retired": retired})


def _were_erased(deployment: Deployment, listing: Listing, arms: Ints) -> Mask:
    """Under the id that they had."""
    known = deployment.roster.erased_by_digest
    were_erased = np.zeros(len(arms), np.bool_)
    if known:
        rows = np.flatnonzero(arms == _NEW).tolist()
        were_erased[rows] = [deployment.settings.digest_of(listing.ids[row]) in known for row in rows]
    return were_erased


def sort_rows(deployment: Deployment, listing: Listing, resume: Resume) -> SortedRows:
    setup, roster = deployment.setup, deployment.roster
    arms = np.array([roster.positions.get(name, _NEW) for name in listing.ids], np.int64)

    def by_row(of_arms: Mask) -> Mask:
        return np.asarray(np.append(of_arms, False)[arms])  # The last place takes the newcomers.

    if resume is None or isinstance(resume, bool):
        is_asked_back = np.full(len(arms), resume is True)
    else:
        is_asked_back = np.array([name in resume for name in listing.ids], np.bool_)
    is_erased = by_row(mask_of(np.array(roster.erased, np.int64), setup.n_arms))
    is_erased |= _were_erased(deployment, listing, arms) & ~is_asked_back

    was_a_duplicate = by_row(deployment.timeline.column("same_as", setup.n_arms) > 0)
    is_itself_again = was_a_duplicate & _is_set_to(listing, "same_as", None)
    by_name = by_row(mask_of(deployment.retired_by_name, setup.n_arms))
    comes_back = is_asked_back.copy()
    if resume is None:
        comes_back |= ~by_name | _is_set_to(listing, "retired", False)
    comes_back = np.where(was_a_duplicate, is_itself_again, comes_back)

    listing = with_duplicates_retired(listing)
    is_flagged = listing.flagged("retired")
    stays_retired = by_row(~setup.on_roster) & (is_flagged | ~comes_back) & ~is_erased
    kept_out = stays_retired & by_name & ~is_flagged & ~was_a_duplicate
    return SortedRows(
        to_enrol=listing.of_rows(~stays_retired & ~is_erased),
        of_the_living=listing.of_rows(~is_erased),
        to_stay_retired=arms[stays_retired & is_flagged & ~by_name],
        kept_out=roster.names(arms[kept_out]) if resume is None else [],
        n_erased=int(is_erased.sum()),
    )
