# Each target first sets up .venv, which needs only Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
MODEL ?= models/markdown.toml
PYTEST := -m pytest -q -n auto --maxprocesses 4
OLDEST := build/oldest

.PHONY: solve test test-all test-oldest lint manual serve-manual pictures benchmark sweep

solve: $(VENV)/.has-base
	$(BIN)/sellby solve $(MODEL)

test: $(VENV)/.has-test
	$(BIN)/python $(PYTEST) -m "not slow"

test-all: $(VENV)/.has-test
	$(BIN)/python $(PYTEST)

test-oldest: $(OLDEST)/.has-test
	$(OLDEST)/bin/python $(PYTEST)

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

manual: $(VENV)/.has-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

serve-manual: $(VENV)/.has-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs serve

pictures: $(VENV)/.has-base
	$(BIN)/python docs/_site/pictures.py

benchmark: $(VENV)/.has-benchmark
	$(BIN)/python -m pip install --quiet --no-deps mdpax
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.peers
	$(BIN)/python -m benchmarks.forecasts

sweep: $(VENV)/.has-test
	$(BIN)/python -m benchmarks.sweep

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@

# pip cannot choose the oldest versions, and uv can.
$(OLDEST)/.has-test: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python -m pip install --quiet uv
	$(OLDEST)/bin/uv pip install --python $(OLDEST) --compile-bytecode \
		--resolution lowest-direct --editable '.[test]'
	touch $@
