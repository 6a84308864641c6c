PYTHON ?= python3
BIN := .venv/bin
CONSTRAINED := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

.PHONY: run install test test-quick compiled check demo bench bench-policies bench-field bench-impact faults check-image

run: .venv/runtime
	$(BIN)/fairrmab serve

install: .venv/tools

test: compiled
	$(PYTEST)

test-quick: compiled
	$(PYTEST) -m 'not slow'

# Once, and not in every worker.
compiled: install
	$(BIN)/python -c 'from fairrmab.engine.warmup import warm_up; warm_up()'

check: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml

demo: .venv/runtime
	$(BIN)/python examples/demo.py

bench: install
	$(BIN)/python -m benchmarks $(ONLY)

bench-policies: install
	$(BIN)/python -m benchmarks.policies

bench-field: install
	$(BIN)/python -m benchmarks.field

bench-impact: install
	$(BIN)/python -m benchmarks.impact

faults: install
	TEST_KILLS=200 TEST_REQUIRE_ALL=1 $(BIN)/pytest -s tests/production/test_faults.py

check-image: .venv/runtime
	deploy/check-image.sh

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fairrmab needs Python 3.11+. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/runtime: pyproject.toml constraints.txt | $(BIN)/python
	$(CONSTRAINED) -e .
	@touch $@

.venv/tools: pyproject.toml constraints.txt | $(BIN)/python
	$(CONSTRAINED) -e '.[dev]'
	@touch .venv/runtime $@
