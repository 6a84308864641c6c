"""One request for a page: who asks, about which deployment, with which form, and how the page is rendered."""

import operator
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from importlib.resources import files
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar
from urllib.parse import quote, urlencode

import jinja2
from starlette.responses import HTMLResponse, RedirectResponse

from fairrmab.contract.answers import Notice
from fairrmab.dashboard import charts
from fairrmab.deployments.cache.registry import Registry
from fairrmab.deployments.standing.standing import Standing
from fairrmab.errors import Conflict, Refusal

STYLE = (files(__package__) / "static/style.css").read_bytes()

_POLICY = "default-src 'none'; style-src 'self'; img-src data:; form-action 'self'; frame-ancestors 'none'"
_Rest = ParamSpec("_Rest")
_Result = TypeVar("_Result")


class Visitor(NamedTuple):
    signed_in: bool = False
    can_write: bool = False
    token: str = ""  # that its forms must carry


@dataclass
class Form:
    fields: dict[str, list[str]] = field(default_factory=dict)
    file: tuple[str, bytes] | None = None

    def __getitem__(self, name: str) -> str:
        return self.fields.get(name, [""])[-1].strip()

    def __contains__(self, name: str) -> bool:
        return name in self.fields

    def all(self, name: str) -> list[str]:
        return [value for value in self.fields.get(name, []) if value]


# By warning: the field that answers it, and what ticking that says.
TO_BE_ANSWERED = {
    "unlisted_not_reached": ("unlisted", ""),
    "repeats_step": ("repeat", "It is the right file: nothing has changed"),
    "reached_not_listed": ("off_the_list", "It is the right file: they were reached without being listed"),
    "activated_assumed": ("assumed", "Take everyone on that list as reached, until I say otherwise"),
    "available_assumed": ("all_available", "Everyone can be called"),
    "nothing_reported": ("blank", "It is the right file: there is nothing to report"),
}


def are_answered(warnings: Iterable[Notice], form: Form) -> bool:
    return all(form[TO_BE_ANSWERED[warning["code"]][0]] for warning in warnings if warning["code"] in TO_BE_ANSWERED)


def link(**query: object) -> str:
    return "./?" + urlencode({name: value for name, value in query.items() if value not in (None, "")})


def _without_options(text: object) -> str:
    """A message names the option that would mend a file. On a page, the choices are below it."""
    text = re.sub(
        r" with `value=[^`]*`, where that is [^.]*|,? as (in|with) `[^`]*`| with `skip_unknown_arms`",
        " below",
        str(text),
    )
    text = re.sub(r"give `column=[^`]*`", "choose it below", text)
    return re.sub(r" (With|Give) `[^`]*`[^.]*\.", "", text).replace("`", "")


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
)
_TEMPLATES.filters.update(
    number=charts.number, percent=charts.percent, segment=lambda text: quote(text, safe=""), for_a_page=_without_options
)
_TEMPLATES.filters["with"] = operator.or_
_TEMPLATES.globals.update(link=link, frame=charts, zip=zip, to_be_answered=TO_BE_ANSWERED)


def render(visitor: Visitor, template: str, status: int = 200, **values: Any) -> HTMLResponse:
    values = {"visitor": visitor, "deployment": None, "page": "", "done": None, "error": None} | values
    return HTMLResponse(_TEMPLATES.get_template(template).render(values), status, {"content-security-policy": _POLICY})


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
    form: Form
    error: Refusal | None = None

    @cached_property
    def standing(self) -> Standing:
        return self.registry.standing(self.deployment)

    def do(
        self, command: Callable[Concatenate[Registry, str, _Rest], _Result], *rest: _Rest.args, **named: _Rest.kwargs
    ) -> _Result:
        return command(self.registry, self.deployment, *rest, **named)

    @contextmanager
    def trying(self) -> Iterator[None]:
        """A refusal is shown on the page that is rendered next."""
        try:
            yield
        except Refusal as refusal:
            self.error = refusal

    def render(self, template: str, **values: Any) -> HTMLResponse:
        status = 200 if self.error is None else 409 if isinstance(self.error, Conflict) else 422
        common = {"deployment": self.deployment, "page": self.query.get("page", ""), "done": self.query.get("done")}
        return render(self.visitor, template, status, **common | {"form": self.form, "error": self.error} | values)

    def go_to(self, **query: object) -> RedirectResponse:
        return RedirectResponse(link(deployment=self.deployment, **query), 303)
