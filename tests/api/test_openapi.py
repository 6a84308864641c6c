import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.deployments import CLINIC
from tests.support.servers import Server

pytestmark = pytest.mark.slow


def test_every_example_works_as_it_stands(tmp_path):
    with Server(tmp_path) as server:
        paths = server.http.get("/openapi.json").json()["paths"]
        operations = [(method, path, spec) for path, methods in paths.items() for method, spec in methods.items()]
        # Create first, and delete last, the deployment after all else.
        operations.sort(key=lambda o: (o[:2] != ("post", "/deployments"), o[0] == "delete" and 1 / len(o[1])))
        for method, path, spec in operations:
            examples = {p["name"]: p["schema"]["examples"][0] for p in spec.get("parameters", []) if p["in"] == "path"}
            required = {
                p["name"]: p["schema"]["examples"][0]
                for p in spec.get("parameters", [])
                if p["in"] == "query" and p["required"]
            }
            for kind, body in spec.get("requestBody", {}).get("content", {"": {"example": None}}).items():
                if "example" not in body:
                    continue
                sent = {"json" if "json" in kind else "content": body["example"], "headers": {"content-type": kind}}
                response = server.http.request(method, path.format(**examples), params=required, **sent)
                if path.endswith("/impact"):  # The example's roster is too small for a holdout.
                    assert response.status_code == 409
                    continue
                assert response.is_success, (method, path, response.text)
                assert str(response.status_code) in spec["responses"]
        assert len(operations) > 18


def test_schemathesis_finds_no_server_error_and_no_answer_that_breaks_the_schema(tmp_path, database_url):
    with Server(tmp_path, database_url) as server:
        server.http.post("/deployments", json=CLINIC)
        run = subprocess.run(
            [
                *(Path(sys.executable).with_name("schemathesis"), "run", f"{server.url}/openapi.json"),
                *("--checks", "not_a_server_error,status_code_conformance,response_schema_conformance"),
                *("--phases", "examples,coverage,fuzzing", "--max-examples", "12", "--seed", "1"),
                *("--exclude-operation-id", "delete_deployment", "--suppress-health-check", "all"),
            ],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert run.returncode == 0, run.stdout[-6000:]
        statuses = [line["status"] for line in server.log() if "status" in line]
        assert len(statuses) > 500
        assert max(statuses) < 500
