PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: demo test test-page lint bench validate

demo: $(VENV)/.installed
	$(BIN)/mlclean-demo demo

# The kernels are compiled first, so that the test processes do not each do it.
test: $(VENV)/.installed
	$(BIN)/python -c "from rmtools_mlclean.core.engine import load_kernels; load_kernels()"
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

# Debian's Chromium is installed if there is no browser. Elsewhere, name one in CHROMIUM.
test-page: $(VENV)/.browser
	[ -n "$$CHROMIUM" ] || command -v chromium || command -v chromium-browser || \
	  command -v google-chrome || \
	  $$([ "$$(id -u)" = 0 ] || echo sudo) sh -c \
	  'apt-get update -qq && apt-get install -qq --no-install-recommends chromium fonts-dejavu-core'
	$(BIN)/pytest tests/figures/browser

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
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.report

validate: $(VENV)/.bench
	$(BIN)/python -m validation

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

$(VENV)/.bench: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[dev,bench]"
	touch $@

$(VENV)/.browser: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[dev,browser]"
	touch $@

-include tasks/*.mk
