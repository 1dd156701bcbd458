# Every target sets up what it needs in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Or each process that a test or a benchmark starts compiles every library anew.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo docs test lint lint-page bench bench-all accuracy faults fuzz oldest browser

demo: $(VENV)/.installed
	$(BIN)/srcld demo

test: lint
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

# Any warning, such as a broken link, is an error.
docs: $(VENV)/.installed-docs
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs/site \
		--doctree-dir build/doctrees . build/site
	@echo "The manual is in build/site/index.html"

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	@if command -v npm >/dev/null; then $(MAKE) --no-print-directory lint-page; \
	else echo "Without npm, the viewer's JavaScript is not checked."; fi

lint-page: node_modules/.installed
	npm run --silent lint

# Today's code beside its baselines and the release, which is taken from git.
bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks.targets

# Every other table of docs/performance.md. Other tools get environments of their own; ASHLAR needs Java.
bench-all: bench
	$(BIN)/python -m benchmarks.whole_job
	$(BIN)/python -m benchmarks.targets --baselines
	$(BIN)/python -m benchmarks.viewer
	$(BIN)/python -m benchmarks.registration --patience 300

# Against real micrographs and planted truth. It needs the real files of CONTRIBUTING.md.
accuracy: $(VENV)/.installed-test
	$(BIN)/python -m benchmarks.calibration
	$(BIN)/python -m benchmarks.mask_accuracy
	$(BIN)/python -m benchmarks.specimens accuracy
	$(BIN)/python -m benchmarks.stitch_sweep

# Kills, a full disk, a vanished tile and flipped bytes. The full disk needs root.
faults: $(VENV)/.installed
	$(BIN)/python -m benchmarks.faults

fuzz: $(VENV)/.installed-test
	$(BIN)/python -m benchmarks.fuzz

# Needs Chromium on PATH. Screenshots go to build/screenshots.
browser: $(VENV)/.installed-browser
	$(BIN)/pytest tests/browser --whole-viewer

node_modules/.installed: package.json
	npm install --silent --no-audit --no-fund
	@touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --no-compile --editable '.[$*]'
	@touch $@

# The oldest versions that pyproject.toml allows, with no lock file. It needs Python 3.11, which
# they all have wheels for. The OME-Zarr validator needs newer ones, so its test is left out.
OLDEST := build/oldest
TESTS ?= tests
oldest:
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/pip install --quiet uv
	$(OLDEST)/bin/uv pip install --quiet --python $(OLDEST) --only-binary :all: --no-binary srcld-dask \
		--resolution lowest-direct --editable '.[hdf5,jobqueue,onnx]' 'aiohttp>=3.10' 'requests>=2.32'
	$(OLDEST)/bin/uv pip freeze --quiet --python $(OLDEST) --exclude-editable > $(OLDEST)/versions.txt
	$(OLDEST)/bin/uv pip install --quiet --python $(OLDEST) --constraint $(OLDEST)/versions.txt \
		beautifulsoup4 hypothesis anywidget ipykernel nbclient onnx openpyxl playwright pytest scikit-learn
	$(OLDEST)/bin/pytest --ignore tests/io/store/test_layout.py $(TESTS)
