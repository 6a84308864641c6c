import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.deployments import CLINIC, CSV
from tests.support.depth import cases
from tests.support.servers import Server

pytestmark = pytest.mark.slow


def order_of_trying(operation):
    """Create first. Delete last, from the longest path to the deployment itself."""
    method, path, _ = operation
    if method == "post" and path == "/deployments":
        return 0, 0
    if method == "delete":
        return 2, -len(path)
    return 1, 0


def examples_of(parameters):
    return {parameter["name"]: parameter["schema"]["examples"][0] for parameter in parameters}


def test_every_example_works_as_it_stands(tmp_path):
    with Server(tmp_path, FAIRRMAB_API_KEY="k") as server:
        server.http.headers["authorization"] = "Bearer k"
        paths = server.http.get("/openapi.json").json()["paths"]
        operations = [(method, path, spec) for path, methods in paths.items() for method, spec in methods.items()]
        for method, path, spec in sorted(operations, key=order_of_trying):
            parameters = spec.get("parameters", [])
            examples = examples_of(p for p in parameters if p["in"] == "path")
            required = examples_of(p for p in parameters if p["in"] == "query" and p["required"])
            for kind, body in spec.get("requestBody", {}).get("content", {"": {"example": None}}).items():
                if "example" not in body:
                    continue
                sent = {"json" if "json" in kind else "content": body["example"], "headers": {"content-type": kind}}
                response = server.http.request(method, path.format(**examples), params=required, **sent)
                if path.endswith(("/impact", "{key_id}", "{import}")):  # These need a holdout, or a number just given.
                    assert response.status_code in (204, 404, 409)
                    continue
                assert response.is_success, (method, path, response.text)
                assert str(response.status_code) in spec["responses"]
        assert len(operations) > 18


@pytest.mark.parametrize("phase", ["fuzzing", pytest.param("coverage", marks=pytest.mark.long)])
def test_schemathesis_finds_no_server_error_and_no_answer_that_breaks_the_schema(tmp_path, postgres_url, phase):
    # Odd values that reach the database matter on the stricter of the two.
    with Server(tmp_path, postgres_url, FAIRRMAB_API_KEY="k") as server:
        server.http.post("/deployments", json=CLINIC, headers={"authorization": "Bearer k"})
        run = subprocess.run(
            [
                *(Path(sys.executable).with_name("schemathesis"), "run", f"{server.url}/openapi.json"),
                *("--checks", "not_a_server_error,status_code_conformance,response_schema_conformance"),
                *("--header", "Authorization: Bearer k"),
                *("--phases", f"examples,{phase}", "--max-examples", str(cases(6)), "--seed", "1"),
                *("--exclude-operation-id", "delete_deployment", "--suppress-health-check", "all"),
            ],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert run.returncode == 0, run.stdout[-6000:]
        statuses = [line["status"] for line in server.log() if "status" in line]
        assert len(statuses) > 200
        assert max(statuses) < 500


def test_a_generated_client_is_asked_for_no_field_with_a_default_and_can_send_files(http, clinic):
    document = http.get("/openapi.json").json()
    schemas = document["components"]["schemas"]
    assert not [
        name
        for schema in schemas.values()
        for name, field in schema.get("properties", {}).items()
        if "default" in field
    ]
    assert schemas["DeploymentSpec"]["required"] == ["id", "budget", "states"]
    for route, file in (
        ("arms", b"id\np9\n"),
        ("history", b"step,arm,state,action\n0,p1,low,1\n"),
        ("sheet", b"id,state\np1,low\n"),
    ):
        content = document["paths"][f"/deployments/{{id}}/{route}"]["post"]["requestBody"]["content"]
        assert content["application/octet-stream"]["schema"]["format"] == "binary"
        assert http.post(
            f"/deployments/{clinic.id}/{route}", content=file, headers={"content-type": "application/octet-stream"}
        ).is_success


def test_the_first_declared_form_of_an_answer_is_the_one_sent_unasked(http, clinic):
    declared = http.get("/openapi.json").json()["paths"]["/deployments/{id}/sheet"]["post"]["responses"]["200"]
    answer = http.post(f"/deployments/{clinic.id}/sheet", content=b"id,state\np1,low\n", headers=CSV)
    assert answer.headers["content-type"] == "text/csv; charset=utf-8"
    assert next(iter(declared["content"])) == "text/csv"
    assert "application/json" in declared["content"]
