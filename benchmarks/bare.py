"""The least that `/decide` could cost: a plain FastAPI endpoint that parses the same body and commits one small row."""

import json
import socket
import sqlite3
import sys

import psycopg
import uvicorn
from fastapi import FastAPI
from pydantic import BaseModel


class Step(BaseModel):
    deployment: str
    step: int
    states: dict[str, str]
    rewards: dict[str, float]


def main(url):
    if url.startswith("sqlite"):
        database = sqlite3.connect(url.removeprefix("sqlite:///"), isolation_level=None, check_same_thread=False)
        database.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL")
    else:
        database = psycopg.connect(url, autocommit=True)
    database.execute("CREATE TABLE IF NOT EXISTS bare (step INTEGER)")
    app = FastAPI()

    @app.post("/decide")
    def decide(body: Step):
        database.execute(f"INSERT INTO bare VALUES ({'?' if url.startswith('sqlite') else '%s'})", [body.step])
        return {"step": body.step}

    listener = socket.create_server(("127.0.0.1", 0))
    print(json.dumps({"url": f"http://127.0.0.1:{listener.getsockname()[1]}"}), file=sys.stderr, flush=True)
    uvicorn.Server(uvicorn.Config(app, log_level="warning", timeout_keep_alive=600)).run([listener])


if __name__ == "__main__":
    main(sys.argv[sys.argv.index("--database-url") + 1])
