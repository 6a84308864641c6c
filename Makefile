PYTHON ?= python3
KILLS ?= 1000
# The last release, from which check-image upgrades.
RELEASE ?= d684de8
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --disable-pip-version-check
CONSTRAINED := $(INSTALL) --quiet -c constraints.txt
# Three even on two cores, since many tests wait for a server. Idle threads of OpenBLAS would spin on those cores.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder

.PHONY: run install test test-quick test-long test-lowest compiled check demo bench bench-policies bench-field bench-impact faults check-image

run: .venv/runtime
	$(BIN)/fairrmab serve

install: .venv/tools

test: compiled
	$(PYTEST) -m 'not long'

test-quick: compiled
	$(PYTEST) -m 'not slow'

test-long: compiled
	TEST_DEPTH=10 $(PYTEST) --dist load

# The tests, with the lowest version of each dependency that pyproject.toml admits.
test-lowest: $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --seed --python $(BIN)/python .venv/lowest
	$(BIN)/uv pip compile --quiet --resolution lowest-direct --no-deps pyproject.toml -o .venv/lowest/pins.txt >/dev/null
	$(BIN)/uv pip install --quiet --python .venv/lowest -c .venv/lowest/pins.txt -e '.[dev]'
	NUMBA_CACHE_DIR=.venv/lowest/compiled .venv/lowest/bin/fairrmab compile
	NUMBA_CACHE_DIR=$(CURDIR)/.venv/lowest/compiled .venv/lowest/bin/pytest --numprocesses 2 --dist loadfile

# Once, and not in every worker.
compiled: .venv/compiled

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
	$(BIN)/python -m benchmarks.promises
	$(BIN)/python -m benchmarks.lateness

bench-impact: install
	$(BIN)/python -m benchmarks.impact
	$(BIN)/python -m benchmarks.backtest

faults: compiled
	TEST_KILLS=$(KILLS) TEST_REQUIRE_ALL=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -s tests/production/test_faults.py

check-image: .venv/runtime
	deploy/check-image.sh $(RELEASE)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fairrmab needs Python 3.11+. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

$(BIN)/uv: | $(BIN)/python
	$(CONSTRAINED) uv

.venv/runtime: pyproject.toml constraints.txt | $(BIN)/python
	$(CONSTRAINED) -e .
	@touch $@

.venv/tools: pyproject.toml constraints.txt | $(BIN)/python
	$(CONSTRAINED) -e '.[dev]'
	@touch .venv/runtime $@

.venv/compiled: .venv/tools $(shell find service/fairrmab/engine service/fairrmab/api simulator -name '*.py')
	$(BIN)/python -m compileall -q service simulator migrations
	$(BIN)/fairrmab compile
	@touch $@
