"""What the routes share: parameters, refusal of unknown ones, and their entries in the OpenAPI document."""

from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Path, Query, Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel
from starlette.convertors import PathConvertor, register_url_convertor

from fairrmab.deployments.paging import Page
from fairrmab.deployments.reports.periods import Period
from fairrmab.errors import Invalid
from fairrmab.limits import MAX_PAGE
from fairrmab.wording.message import Message

DeploymentId = Annotated[str, Path(alias="id", examples=["clinic"])]
Limit = Annotated[int, Query(ge=1, le=MAX_PAGE)]
Cursor = Annotated[str | None, Query(description="The `next_cursor` of the page before.")]
DryRun = Annotated[bool, Query(description="Check and report, but change nothing.")]


@dataclass
class FileOptions:
    encoding: Annotated[str | None, Query(description="Of a CSV file, such as cp1251. Default: detected.")] = None
    sheet: Annotated[str | None, Query(max_length=200, description="Of a workbook. Default: the first.")] = None
    column: Annotated[tuple[str, ...], Query(description="A field and its column's title: arm=Beneficiary.")] = ()
    value: Annotated[tuple[str, ...], Query(description="What a word means: action:no answer=0.")] = ()
    ignore: Annotated[tuple[str, ...], Query(description="The title of a column that does not matter.")] = ()
    date_order: Literal["day-first", "month-first", "year-first"] | None = None


async def _page(limit: Limit = 1000, cursor: Cursor = None) -> Page:
    return Page(limit, cursor)


async def _period(
    first: Annotated[str | None, Query(alias="from", description="A step or a date, included.")] = None,
    last: Annotated[str | None, Query(alias="to", description="A step or a date, included.")] = None,
) -> Period:
    return Period(first or None, last or None)


InPeriod = Annotated[Period, Depends(_period)]
HowToRead = Annotated[FileOptions, Depends()]
Paged = Annotated[Page, Depends(_page)]
BINARY = {"type": "string", "format": "binary"}


class _AnyText(PathConvertor):
    """An arm's id may hold slashes and line breaks."""

    regex = r"[\s\S]+"


register_url_convertor("text", _AnyText())


class _StrictRoute(APIRoute):
    """A misspelt `dry_run` must not become a real run."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        parts = (self.dependant, *self.dependant.dependencies)
        known = [field.alias for part in parts for field in part.query_params]
        known += [parameter["name"] for parameter in (self.openapi_extra or {}).get("parameters", ())]
        handle = super().get_route_handler()

        async def checked(request: Request) -> Response:
            for name in request.query_params:
                if name not in known:
                    raise Invalid(Message("unknown_parameter", name=name, known=known))
            return await handle(request)

        return checked


def new_router(tag: str) -> APIRouter:
    return APIRouter(tags=[tag], route_class=_StrictRoute, generate_unique_id_function=lambda route: route.name)


def takes(model: type[BaseModel] | None = None, csv: str | None = None) -> dict[str, Any]:
    """Describes a body that the route reads by itself. `csv` is an example file, or empty for none."""
    content: dict[str, Any] = {}
    if model:
        schema = {"$ref": f"#/components/schemas/{model.__name__}"}
        content["application/json"] = {"schema": schema, "example": model.model_json_schema()["examples"][0]}
    if csv is not None:
        content["text/csv"] = {"schema": {"type": "string"}} | ({"example": csv} if csv else {})
        content["application/octet-stream"] = {"schema": BINARY}  # for a workbook, and for generated clients
    return {"requestBody": {"required": True, "content": content}}
