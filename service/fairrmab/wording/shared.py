"""Page sentences and labels that the codes of several topics have in common."""

from collections.abc import Iterable

from fairrmab.wording.words import Words, named

FIELDS = {
    "id": "Id",
    "arm": "Id",
    "state": "How they are doing",
    "measurement": "A number for how they are doing",
    "observed": "How they were doing when reached",
    "activated": "Whether they were reached",
    "action": "Whether they were reached",
    "reward": "Result",
    "available": "Whether they are available",
    "include": "Whether they must be on the list",
    "score": "Your own score, which orders the list, highest first",
    "step": "Date, or number of the {week}",
    "year": "Year, if it stands apart",
    "month": "Month, if it stands apart",
    "group": "Group, such as a team or an area",
    "class": "Kind of {person}",
    "retired": "Whether they have left",
    "call_back": "The day to {call} them back",
    "joined": "The day that they joined",
    "until": "Their last day",
    "last_contact": "The day that they were last reached",
    "away": "When they are away",
    "away_from": "The first day that they are away",
    "away_to": "The last day that they are away",
    "same_as": "Their other id",
    "retired_because": "Why they left",
    "min_share": "Their own average share",
    "max_gap": "Their own longest wait",
    "first_gap": "Their own longest wait for the first {call}",
    "min_gap": "Their own least time between {calls}",
    "max_share": "Their own largest share",
    "propensity": "Chance of {a_call}",
}
NOT_SHOWN = ""  # for a note whose facts the page shows in another way
CHANGED_SINCE = "The programme has changed since you opened that page. This is how it stands now, so look again."
FORM_EXPIRED = "This form has expired, or came from another site. Open the page again, with cookies allowed."
READ_ONLY = "Your key may look, but not change anything. Sign in with one that may."
UNKNOWN_ID = "Nobody on the roster has the id {name:named}."
TOO_MANY_STATES = "Name up to {most} ways in which someone can be doing."
WRONG_CUTS = "Give {needed} {needed:cut-off/cut-offs, rising}: one fewer than the ways of doing."
NO_SUCH_PAGE = "There is no such page."
NO_SUCH_WEEK = "There is no list for that {week}. It may have been taken back."
NOT_A_DATE = "{text:named} is not a date. Write it like 2027-01-04."
TOO_LARGE = "That is more than one programme can hold. Split the roster, or use fewer details."
TOO_MANY_FEATURES = "Choose up to {most} details to learn from, each with a short title."
METHOD_CANNOT = "This programme was set up with a method that cannot keep that rule, or use such details."
CALLS_NOT_READ = "No column is chosen for who was reached, and {titles:listed} may say so."


def labels_of(words: Words, fields: Iterable[str]) -> str:
    return " and ".join(named(words(FIELDS[name])) for name in fields)
