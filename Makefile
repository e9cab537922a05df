PYTHON ?= python3
BIN = .venv/bin
PYTEST = $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadgroup

.PHONY: demo test test-slow lint benchmark

demo: .venv/.installed
	@$(BIN)/ksrules demo

test: .venv/.tested
	$(PYTEST) -m "not slow"

test-slow: .venv/.tested
	$(PYTEST) -m slow

lint: .venv/.linted
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: .venv/.tested
	$(BIN)/python -m benchmarks

.venv/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "ksrules needs Python 3.11 or later: make PYTHON=...")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	@$(BIN)/python -m compileall -q ksrules plugins rulesets grammars
	@touch $@

.venv/.tested: .venv/.installed
	$(BIN)/python -m pip install --quiet --editable '.[test]'
	@touch $@

.venv/.linted: .venv/.tested
	$(BIN)/python -m pip install --quiet --editable '.[lint]'
	@touch $@
