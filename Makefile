PYTHON ?= python3
VENV ?= .venv
# The extras that `make test` installs. With Ipopt's headers on the machine, use test,cyipopt.
EXTRAS ?= test
BIN := $(VENV)/bin
LOWEST_TESTS ?= tests/test_every_kind.py tests/cli tests/solvers/test_workers.py

.PHONY: run test docs bench lowest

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

# Installs the lowest version that pyproject.toml admits of each dependency, and solves a case of every kind.
lowest:
	$(PYTHON) -m venv --clear build/lowest
	sed -n '/^dependencies/,/^]/s/^  "\([a-z0-9]*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml > build/lowest/pins.txt
	build/lowest/bin/python -m pip install --quiet --constraint build/lowest/pins.txt --editable . hypothesis pytest
	build/lowest/bin/ipsc --help
	build/lowest/bin/pytest -q $(LOWEST_TESTS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
