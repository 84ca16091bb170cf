# `make demo` and `make test` set up their own virtual environment.
PYTHON ?= python3
VENV ?= .venv
CONSTRAINTS ?= constraints.txt
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint $(CONSTRAINTS) --editable

.PHONY: demo test quick lint docs floors benchmark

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
