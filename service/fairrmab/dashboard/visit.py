"""One request for a page: who asks, about which deployment, with which form, and how the answer is rendered.

Every page is a function from a `Visit` to a response. One with a form has this shape:

    with visit.showing_refusals():
        if visit.form.fields:
            with visit.unless_since(Changed):
                visit.do(command, ...)
            return visit.go_to(done="saved")
    return visit.render("page.html")  # at first, and again after a refusal
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property, partial
from importlib.resources import files
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar
from urllib.parse import quote, urlencode

import jinja2
from starlette.responses import HTMLResponse, RedirectResponse

from fairrmab.dashboard import charts
from fairrmab.dashboard.boxes import BOXES, Form
from fairrmab.dashboard.call_list import pieces_of
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.log.events import Event
from fairrmab.deployments.log.seen import SEEN, Seen
from fairrmab.deployments.reports.weeks import Weeks
from fairrmab.deployments.standing.standing import Standing
from fairrmab.errors import Conflict, Question, Refusal
from fairrmab.wording.changes import key_in_words
from fairrmab.wording.forms import CAPTIONS, DONE
from fairrmab.wording.message import Message, in_page_voice
from fairrmab.wording.shared import CHANGED_SINCE, FIELDS
from fairrmab.wording.words import Words, day_in_words, listed, number, percent

STYLE = (files(__package__) / "static/style.css").read_bytes()
SCRIPT = (files(__package__) / "static/calls.js").read_bytes()

_POLICY = "default-src 'none'; style-src 'self'; img-src data:; form-action 'self'; frame-ancestors 'none'"
_FOR_THE_SCRIPT = "; script-src 'self'; connect-src 'self'"  # Only callers' pages have one.
_MOST_DIGITS = 18  # of a number that the database can hold
_Rest = ParamSpec("_Rest")
_Result = TypeVar("_Result")


class Visitor(NamedTuple):
    key: str | None = None  # its name, where the service has keys
    can_write: bool = False
    token: str = ""  # that its forms must carry
    caller: str | None = None  # where its key is a caller's


def link(**query: object) -> str:
    return "./?" + urlencode({name: value for name, value in query.items() if value not in (None, "")})


def _options(names: Iterable[str], blank: str | None = None) -> dict[str, str]:
    """For a select box that shows the names as they are. `blank` labels a first option for none of them."""
    options = {name: name for name in names}
    return options if blank is None else {"": blank} | options


def _time_of_day(timestamp: str) -> str:
    return f"{datetime.fromisoformat(timestamp):%H:%M}"


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
)
_TEMPLATES.filters.update(
    number=number,
    percent=percent,
    day=day_in_words,
    listed=listed,
    time_of_day=_time_of_day,
    key=key_in_words,
    path_segment=partial(quote, safe=""),
    as_options=_options,
    pieces=pieces_of,
)
_TEMPLATES.globals.update(
    link=link, frame=charts, boxes=BOXES, captions=CAPTIONS, done_messages=DONE, field_labels=FIELDS
)


def render(
    visitor: Visitor,
    template: str,
    status: int = 200,
    words: Words | None = None,
    error: Refusal | None = None,
    has_script: bool = False,
    **values: Any,
) -> HTMLResponse:
    """A template gets the programme's nouns, such as `people` and `A_call`, and `say` to fill in a pattern."""
    words = words or Words()
    in_every_page = {
        "visitor": visitor,
        "has_script": has_script,
        "say": words,
        "count": words.count,
        "worded": partial(in_page_voice, words),
        "error": error,
        "error_code": error.message.code if error else "",
        "error_facts": error.message.facts if error else {},
        "is_question": isinstance(error, Question),
    }
    defaults = {"deployment": None, "tab": None, "done": None, "form": Form(), "seen": ""}
    page = _TEMPLATES.get_template(template).render(words.nouns | in_every_page | defaults | values)
    return HTMLResponse(page, status, {"content-security-policy": _POLICY + (_FOR_THE_SCRIPT if has_script else "")})


def render_alone(template: str, **values: Any) -> HTMLResponse:
    """A page that carries its own style, to be kept as a file."""
    policy = _POLICY.replace("style-src 'self'", "style-src 'unsafe-inline'")
    return HTMLResponse(_TEMPLATES.get_template(template).render(values), 200, {"content-security-policy": policy})


@dataclass
class Visit:
    visitor: Visitor
    registry: Registry
    deployment: str
    query: dict[str, str]
    origin: str  # the address of the home page
    form: Form = field(default_factory=Form)
    error: Refusal | None = None

    @cached_property
    def standing(self) -> Standing:
        return self.registry.standing(self.deployment)

    @cached_property
    def weeks(self) -> Weeks:
        return Weeks(self.registry, self.standing)

    @cached_property
    def words(self) -> Words:
        return self.standing.words if self.deployment else Words()

    @property
    def is_outdated(self) -> bool:
        """Whether the form was refused because the deployment has changed since it was shown."""
        return self.error is not None and self.error.message.on_a_page(self.words) == CHANGED_SINCE

    def reloaded(self, **query: str) -> "Visit":
        """A visit with nothing cached, for showing the deployment as it is after a change."""
        return replace(self, query=query, form=Form(), error=None)

    def do(
        self, command: Callable[Concatenate[Registry, str, _Rest], _Result], *rest: _Rest.args, **named: _Rest.kwargs
    ) -> _Result:
        """Runs a command or a report on this deployment."""
        return command(self.registry, self.deployment, *rest, **named)

    @contextmanager
    def unless_since(self, *outdated_by: type[Event], step: int | None = None) -> Iterator[None]:
        """Commands within are refused if any such event has come since the form was shown."""
        numbers = [int(part) for part in self.form["seen"].split(".") if part.isdecimal() and len(part) <= _MOST_DIGITS]
        if len(numbers) != 2 or numbers[0] != self.standing.head.deployment:
            raise Conflict(Message("form_changed_since"))
        deployment, revision = numbers
        token = SEEN.set(Seen(deployment=deployment, revision=revision, outdated_by=outdated_by, step=step))
        try:
            yield
        finally:
            SEEN.reset(token)

    @contextmanager
    def showing_refusals(self) -> Iterator[None]:
        """Catches a refusal, which the page that is rendered next then shows."""
        try:
            yield
        except Refusal as refusal:
            self.error = refusal

    def _seen(self) -> str:
        """The point in the log that a form carries, for `unless_since` to check when it is sent."""
        if not self.deployment:
            return ""
        if self.error and not self.is_outdated and self.form["seen"]:
            return self.form["seen"]  # A form that comes back to be mended still holds what was typed back then.
        head = self.standing.head
        return f"{head.deployment}.{head.revision}"

    def render(self, template: str, **values: Any) -> HTMLResponse:
        defaults: dict[str, Any] = {
            "deployment": self.deployment,
            "form": self.form,
            "done": None if self.error else self.query.get("done"),
            "seen": self._seen(),
            "day_of": lambda step: self.weeks.day(step),
        }
        status = self.error.status if self.error else 200
        return render(self.visitor, template, status, words=self.words, error=self.error, **defaults | values)

    def go_to(self, **query: object) -> RedirectResponse:
        return RedirectResponse(link(deployment=self.deployment, **query), 303)
