PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-quick lint docs

demo: .venv/installed
	$(BIN)/tefs demo

test: .venv/installed-dev
	@# The tests start many processes, and each would compile the source where Python may not cache it.
	$(BIN)/python -m compileall -q tefs tasks flows
	$(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder -q

test-quick: .venv/installed-dev
	$(BIN)/python -m compileall -q tefs tasks flows
	$(BIN)/pytest -n 2 --dist loadfile -q -m "not slow"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-dev
	$(BIN)/mkdocs build

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv, which takes a minute or two"
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv with the test tools, which takes a minute or two"
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@ .venv/installed
