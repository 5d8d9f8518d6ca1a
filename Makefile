PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# Real spectra, in RM-Tools' columns, among which `make bench` finds the slowest.
SPECTRA ?= $(wildcard ../shared/data/askap/*.dat ../shared/data/meerkat/*.dat)

OLDEST := .venv-oldest
LAST_OF_1_4 := RM-Tools==1.4.11
READERS := $(wildcard tests/pipeline/*/test_upstream.py)
# Old releases use names that their own newer dependencies have since deprecated.
OLD_PYTEST := NUMBA_CACHE_DIR=$(CURDIR)/$(OLDEST)/kernels OMP_NUM_THREADS=1 \
	$(OLDEST)/bin/pytest -q -W ignore::DeprecationWarning

apt_install = $$([ "$$(id -u)" = 0 ] || echo sudo) sh -c \
	'apt-get update -qq && apt-get install -qq --no-install-recommends $(1)'

.PHONY: demo fpack latex test test-bounds test-oldest test-page lint bench validate

demo: $(VENV)/.installed
	$(BIN)/mlclean-demo demo

# The tests of packed cubes skip without the real fpack. This installs Debian's if there is none.
fpack:
	command -v fpack || $(call apt_install,libcfitsio-bin)

# The test that compiles a paper's table skips without LaTeX. This installs a small one.
latex:
	command -v pdflatex || $(call apt_install,texlive-latex-base)

# The kernels are compiled first, so that the test processes do not each do it.
test: $(VENV)/.installed
	$(BIN)/python -m rmtools_mlclean.cli.demo --compile
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

# Every index in the kernels is checked. Only the private path can refuse a negative one.
test-bounds: $(VENV)/.installed
	NUMBA_BOUNDSCHECK=1 MLCLEAN_COMPILER=private OMP_NUM_THREADS=1 \
	  $(BIN)/pytest -q -n 2 --tb=short tests/bounds

# Debian's browsers are installed if they are missing. Elsewhere, name them in CHROMIUM and FIREFOX.
test-page: $(VENV)/.browser
	[ -n "$$CHROMIUM" ] || command -v chromium || command -v chromium-browser || \
	  command -v google-chrome || $(call apt_install,chromium fonts-dejavu-core)
	[ -n "$$FIREFOX" ] || command -v firefox-esr || command -v firefox || \
	  $(call apt_install,firefox-esr)
	$(BIN)/pytest tests/figures/browser

test-oldest: $(OLDEST)/.installed
	rm -rf $(OLDEST)/kernels
	$(OLD_PYTEST) tests/oldest
	$(OLD_PYTEST) $(READERS) tests/api/test_cubes.py tests/test_docs.py \
	  tests/pipeline/tiling/test_blas.py
	PYTHONPATH=$(CURDIR)/$(OLDEST)/last-of-1.4 $(OLD_PYTEST) $(READERS)

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.bench
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.spectra
	$(BIN)/python -m benchmarks.cubes
	$(BIN)/python -m benchmarks.stokes
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.galaxy
	$(BIN)/python -m benchmarks.first_run
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.slowest $(SPECTRA)
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.catalogue
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.telescope
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.report

.PHONY: bench-qufit
bench-qufit: $(VENV)/.installed .venv-qufit/.installed
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.qufit .venv-qufit/bin/qufit

.venv-qufit/.installed: benchmarks/requirements-qufit.txt
	$(PYTHON) -m venv .venv-qufit
	.venv-qufit/bin/python -m pip install --quiet --requirement $<
	touch $@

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

# The lower bounds have wheels up to Python 3.11. RM-Tools 1.4.6 needs pkg_resources.
$(OLDEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	sed -n '/^dependencies/,/^distributed/s/.*"\(.*\)>=\([0-9.]*\).*/\1==\2/p' $< > $(OLDEST)/bounds.txt
	$(OLDEST)/bin/python -m pip install --quiet -c $(OLDEST)/bounds.txt \
		--editable ".[distributed]" pytest "setuptools<80"
	$(OLDEST)/bin/python -m pip install --quiet --no-deps --target $(OLDEST)/last-of-1.4 $(LAST_OF_1_4)
	touch $@

-include tasks/*.mk
