"""The liveness and readiness probes, for a load balancer or an orchestrator. They need no key."""

from fastapi import APIRouter, Request

from fairrmab.api.workers import workers_of
from fairrmab.store import schema

router = APIRouter(tags=["Health"])


@router.get("/healthz", openapi_extra={"security": []})
async def liveness() -> dict[str, str]:
    """The process answers."""
    return {"status": "ok"}


@router.get("/readyz", openapi_extra={"security": []})
async def readiness(request: Request) -> dict[str, str]:
    """The database takes writes and has a schema that this version knows."""
    workers = workers_of(request)

    def check_database() -> None:
        with workers.registry.database.session() as session:
            schema.refuse_newer(session)
        workers.registry.database.check_takes_writes()

    await workers.run(check_database)
    return {"status": "ok"}
