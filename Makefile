PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Each of the many processes that the tests start would otherwise compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install test lint

demo: $(VENV)/.run
	$(BIN)/apap-bench demo --out demo --force

install: $(VENV)/.dev

# The workers keep the cores busy, so a pool of threads in each would only spin.
test: $(VENV)/.imported
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 3 --dist loadgroup --no-loadscope-reorder --durations 10

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[all]"
	touch $@

# Most of the installed source is never imported, so pip compiles none of it.
$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -e ".[dev]"
	touch $@

# Compiles what the tests import once, and not in every worker. An error here shows again when the tests run.
$(VENV)/.imported: $(VENV)/.dev
	$(BIN)/pytest -q --collect-only >/dev/null || true
	touch $@
