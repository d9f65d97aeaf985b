PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: run install test test-browser test-slurm test-wheel lint benchmark lock

run: $(INSTALLED)
	$(BIN)/casecohort run config/config.yaml

install: $(INSTALLED)

# pip compiles the dependencies' bytecode, and compileall ours: without it, start-up doubles.
$(INSTALLED): requirements.lock pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-deps --requirement requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	$(BIN)/python -m compileall -q casecohort_lib
	touch $@

test: $(INSTALLED)
	$(BIN)/pytest -q --numprocesses 2

test-browser: $(INSTALLED)
	$(BIN)/pytest -q -m browser

test-wheel: $(INSTALLED)
	$(BIN)/pytest -q -m wheel

test-slurm: $(INSTALLED)
	tests/slurm/with-slurm $(BIN)/pytest -q -m slurm

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakemake --lint

benchmark: $(INSTALLED)
	$(BIN)/python -m tests.benchmarks $(ONLY)

# Needs uv. The lock holds names and versions, and no download addresses.
lock:
	uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 \
		--no-annotate --no-header --quiet --output-file requirements.lock
