"""The API reference. Swagger UI is served from here, so that it needs no internet."""

from importlib.resources import files

from fastapi import APIRouter, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html

router = APIRouter(include_in_schema=False)


@router.get("/docs")
async def reference() -> Response:
    return get_swagger_ui_html(
        openapi_url="openapi.json",
        title="API reference · fairrmab",
        swagger_js_url="swagger-ui-bundle.js",
        swagger_css_url="swagger-ui.css",
        swagger_favicon_url="data:,",
        swagger_ui_parameters={"validatorUrl": None},
    )


@router.get("/swagger-ui-bundle.js")
@router.get("/swagger-ui.css")
def swagger_file(request: Request) -> Response:
    name = request.scope["path"].lstrip("/")
    content = (files("fastapi_offline") / "static" / name).read_bytes()
    return Response(content, media_type="text/css" if name.endswith(".css") else "text/javascript")
