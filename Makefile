PYTHON ?= python3
VENV ?= .venv
# The extras that `make test` installs. With Ipopt's headers on the machine, use test,cyipopt.
EXTRAS ?= test
BIN := $(VENV)/bin

.PHONY: run test docs bench

run: $(VENV)/.installed
	$(BIN)/ipsc solve cstr8 --report plan.html

test: $(VENV)/.installed-$(EXTRAS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mkdocs build
	$(BIN)/pytest -q -n auto

docs: $(VENV)/.installed-docs
	$(BIN)/mkdocs build

bench: $(VENV)/.installed-bench,scip
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
