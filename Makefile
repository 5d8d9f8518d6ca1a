PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench validate

demo: $(VENV)/.installed
	$(BIN)/mlclean-demo demo

# The kernels are compiled first, so that the test processes do not each do it.
test: $(VENV)/.installed
	$(BIN)/python -c "from rmtools_mlclean.core.engine import load_kernels; load_kernels()"
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.bench
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.spectra
	$(BIN)/python -m benchmarks.cubes
	$(BIN)/python -m benchmarks.stokes
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.catalogue

validate: $(VENV)/.bench
	$(BIN)/python -m validation

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

$(VENV)/.bench: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[dev,bench]"
	touch $@

-include tasks/*.mk
