# `make demo` and `make test` set up their own virtual environment.
PYTHON ?= python3
VENV ?= .venv
CONSTRAINTS ?= constraints.txt
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint $(CONSTRAINTS) --editable

.PHONY: demo test quick lint docs floors newest benchmark

demo: $(VENV)/.core
	$(BIN)/gridbalance compare

test: $(VENV)/.dev
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

quick:
	PYTEST_ADDOPTS='-m "not slow"' $(MAKE) test

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.dev
	$(BIN)/sphinx-build --quiet --fail-on-warning docs site

# The tests again, with every dependency at the lowest version that pyproject.toml allows.
floors:
	$(PYTHON) scripts/floors.py > .floors.txt
	$(MAKE) test VENV=.venv-floors CONSTRAINTS=.floors.txt

# gymnax holds Gymnasium back, so the tests that touch Gymnasium alone run again on its newest.
newest: $(VENV)/.dev
	$(BIN)/python -m pip install --quiet --upgrade --no-deps --target $(VENV)/newest gymnasium
	PYTHONPATH=$(VENV)/newest $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 \
		tests/gridbalance_env tests/exact_dp/scoring tests/agents/test_vec_env.py \
		--ignore tests/gridbalance_env/jax_env

benchmark: $(VENV)/.dev
	$(BIN)/python scripts/benchmark.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/.dev: pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	$(INSTALL) ".[dev]"
	touch $@
