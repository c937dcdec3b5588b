PYTHON ?= python3
BIN := .venv/bin
# Compiling every file of torch would double the time of an install. Python compiles those that are imported.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable
OLDEST ?= .venv-oldest
PYTEST := -m pytest -q -rs --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: demo test lint docs test-compiled test-oldest bench

demo: .venv/.installed
	$(BIN)/pdd-nn train breast-cancer

test: lint
	$(BIN)/python $(PYTEST)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Builds the manual. Open site/index.html.
docs: .venv/.installed-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

# The goldens and the kernels' tests with generated code, which takes some minutes to compile.
test-compiled: .venv/.installed-dev
	$(BIN)/python $(PYTEST) tests/core/test_compilation.py tests/problems/test_golden.py --compiled

# The tests on the lower bounds in pyproject.toml, torch aside. PYTHON should be the oldest allowed, too.
test-oldest: $(OLDEST)/.installed-oldest
	$(OLDEST)/bin/python $(PYTEST)

# Installs what the scripts under experiments/ need.
bench: .venv/.installed-bench

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/.installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[$*]"
	touch $@

# Both extras in one run of pip.
.venv/.installed-ci: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[dev,docs]"
	touch $@ .venv/.installed-dev .venv/.installed-docs

$(OLDEST)/.installed-oldest: pyproject.toml constraints.txt .ci/oldest.py
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python .ci/oldest.py > $(OLDEST)/oldest.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint constraints.txt --constraint $(OLDEST)/oldest.txt --editable ".[dev]"
	touch $@
