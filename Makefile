PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
LOWEST := .venv-lowest

.PHONY: run install test test-browser test-lowest test-random test-slurm test-wheel lint benchmark lock

run: $(INSTALLED)
	$(BIN)/casecohort run config/config.yaml

install: $(INSTALLED)

# pip compiles the dependencies' bytecode, and compileall ours: without it, start-up doubles.
$(INSTALLED): requirements.lock pyproject.toml
$(LOWEST)/installed: requirements-lowest.lock pyproject.toml
$(INSTALLED) $(LOWEST)/installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --no-deps --requirement $<
	$(@D)/bin/python -m pip install --quiet --no-deps --editable .
	$(@D)/bin/python -m compileall -q casecohort_lib
	touch $@

test: $(INSTALLED)
	$(BIN)/pytest -q --numprocesses 2

test-browser: $(INSTALLED)
	$(BIN)/pytest -q -m browser

test-wheel: $(INSTALLED)
	$(BIN)/pytest -q -m wheel

# The readers, the workflow and the example, on the oldest libraries that pyproject.toml allows.
# Those may use what their own dependencies have since deprecated.
test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/pytest -q --numprocesses 2 -W ignore::DeprecationWarning \
		tests/data tests/workflow tests/stages/test_reference.py
	rm -rf results-lowest
	$(LOWEST)/bin/casecohort run config/config.yaml --results results-lowest

# Random configs against their twins. Add OPTIONS="--save FILE" before a change that users must not
# see, and OPTIONS="--against FILE" after it.
test-random: $(INSTALLED)
	$(BIN)/python -m tests.random_configs --count 2000 --first 0 --cores 2 $(OPTIONS)

test-slurm: $(INSTALLED)
	tests/slurm/with-slurm $(BIN)/pytest -q -m slurm

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/snakemake --lint

benchmark: $(INSTALLED)
	$(BIN)/python -m tests.benchmarks $(ONLY)

# Needs uv. The locks hold names and versions, and no download addresses.
COMPILE := uv pip compile pyproject.toml --universal --python-version 3.11 \
	--no-annotate --no-header --quiet
lock:
	$(COMPILE) --extra dev --output-file requirements.lock
	rm -f requirements-lowest.lock
	grep -E '^(hypothesis|openpyxl|pytest|pytest-xdist)==' requirements.lock | \
		$(COMPILE) - --resolution lowest-direct --output-file requirements-lowest.lock
