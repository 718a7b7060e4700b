PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-long lint bench

demo: $(VENV)/sandbox.installed
	$(BIN)/cpmstream demo

test: $(VENV)/dev.installed
	$(BIN)/python -m compileall -q cpmstream  # tests start it hundreds of times
	$(BIN)/pytest --numprocesses 2 --dist loadfile

# The long fault suite, long simulations, and installs: from a wheel, from git, and at the lowest versions.
test-long: $(VENV)/dev.installed
	$(BIN)/pytest -m long

lint: $(VENV)/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Run it on an otherwise idle machine. focus-cpt builds against qhull (Debian: libqhull-dev).
BENCHMARKS ?= detectors formats payloads replay scan worker expiry console memory telemetry rates incidents expected delays false_alarms
bench: $(VENV)/bench.installed
	set -e; for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name; done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/%.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
