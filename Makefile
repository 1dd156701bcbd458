# Every target sets up what it needs in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Or each process that a test or a benchmark starts compiles every library anew.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test lint bench faults browser

demo: $(VENV)/.installed
	$(BIN)/srcld demo

test: lint
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The other tools get environments of their own; ASHLAR needs Java.
bench: $(VENV)/.installed
	$(BIN)/python -m benchmarks.whole_job
	$(BIN)/python -m benchmarks.targets
	$(BIN)/python -m benchmarks.viewer
	$(BIN)/python -m benchmarks.registration --patience 300

# Kills, a full disk, a vanished tile and flipped bytes. The full disk needs root.
faults: $(VENV)/.installed
	$(BIN)/python -m benchmarks.faults

# Needs Chromium on PATH. Screenshots go to build/screenshots.
browser: $(VENV)/.installed-browser
	$(BIN)/pytest tests/browser

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --no-compile --editable '.[$*]'
	@touch $@
