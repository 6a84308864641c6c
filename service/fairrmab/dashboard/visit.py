"""One request for a page: who asks, about which deployment, with which form, and how the page is rendered."""

import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from importlib.resources import files
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar
from urllib.parse import quote, urlencode

import jinja2
from starlette.responses import HTMLResponse, RedirectResponse

from fairrmab.dashboard import charts
from fairrmab.dashboard.boxes import BOXES, Form
from fairrmab.dashboard.sentences import DONE, worded
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.log.events import Event
from fairrmab.deployments.log.seen import SEEN, Seen
from fairrmab.deployments.reports.plain_changes import key_in_words
from fairrmab.deployments.reports.weeks import Weeks
from fairrmab.deployments.standing.standing import Standing
from fairrmab.errors import Conflict, Refusal, Said
from fairrmab.wording.shared import CHANGED_SINCE, FIELDS
from fairrmab.wording.words import Words, day_in_words, listed, number, percent

STYLE = (files(__package__) / "static/style.css").read_bytes()

_POLICY = "default-src 'none'; style-src 'self'; img-src data:; form-action 'self'; frame-ancestors 'none'"
_Rest = ParamSpec("_Rest")
_Result = TypeVar("_Result")


class Visitor(NamedTuple):
    key: str | None = None  # its name, where the service has keys
    can_write: bool = False
    token: str = ""  # that its forms must carry


def link(**query: object) -> str:
    return "./?" + urlencode({name: value for name, value in query.items() if value not in (None, "")})


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
)
_TEMPLATES.filters.update(number=number, percent=percent, day=day_in_words, listed=listed, key=key_in_words)
_TEMPLATES.filters.update({"segment": partial(quote, safe=""), "with": operator.or_})
_TEMPLATES.globals.update(link=link, frame=charts, zip=zip, boxes=BOXES, done_messages=DONE, field_labels=FIELDS)


def render(visitor: Visitor, template: str, status: int = 200, say: Words | None = None, **values: Any) -> HTMLResponse:
    """A template has the programme's nouns, such as `people` and `A_call`, and `say` for a pattern."""
    say = say or Words()
    common = {"visitor": visitor, "say": say, "count": say.count, "worded": partial(worded, say)}
    blank = {"deployment": None, "tab": None, "done": None, "error": None, "form": Form(), "seen": ""}
    page = _TEMPLATES.get_template(template).render(say.nouns | common | blank | values)
    return HTMLResponse(page, status, {"content-security-policy": _POLICY})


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
        return self.error is not None and worded(self.words, self.error.message) == CHANGED_SINCE

    def anew(self, **query: str) -> "Visit":
        """For showing the deployment as it is after a change."""
        return replace(self, query=query, form=Form(), error=None)

    def do(
        self, command: Callable[Concatenate[Registry, str, _Rest], _Result], *rest: _Rest.args, **named: _Rest.kwargs
    ) -> _Result:
        return command(self.registry, self.deployment, *rest, **named)

    @contextmanager
    def unless_since(self, *outdated_by: type[Event], step: int | None = None) -> Iterator[None]:
        """Commands within are refused if any such event has come since the form was shown."""
        moment = [int(part) for part in self.form["seen"].split(".") if part.isdecimal() and len(part) < 19]
        if len(moment) != 2 or moment[0] != self.standing.head.deployment:
            raise Conflict(Said("The form is not of this deployment as it is now.", "changed_since"))
        token = SEEN.set(Seen(moment[0], moment[1], outdated_by, step))
        try:
            yield
        finally:
            SEEN.reset(token)

    @contextmanager
    def trying(self) -> Iterator[None]:
        """A refusal is shown on the page that is rendered next."""
        try:
            yield
        except Refusal as refusal:
            self.error = refusal

    def render(self, template: str, **values: Any) -> HTMLResponse:
        common: dict[str, Any] = {"deployment": self.deployment, "form": self.form, "error": self.error}
        common["done"] = None if self.error else self.query.get("done")
        if self.deployment:
            # A form that comes back to be mended still holds what was typed at the earlier moment.
            is_mended = self.error and not self.is_outdated and self.form["seen"]
            common["seen"] = self.form["seen"] if is_mended else "{}.{}".format(*self.standing.head)
        status = 200 if self.error is None else self.error.status
        return render(self.visitor, template, status, self.words, **common | values)

    def go_to(self, **query: object) -> RedirectResponse:
        return RedirectResponse(link(deployment=self.deployment, **query), 303)
