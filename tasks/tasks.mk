# The tasks are tested against the real CASA, Stimela and RMTable. Their pins clash with each
# other's, so each side gets an environment of its own. CASA needs Python 3.10 to 3.12 and 2.5 GB.
CASA_VENV := .venv-casa
STIMELA_VENV := .venv-stimela

.PHONY: test-tasks

test-tasks: $(VENV)/.installed $(CASA_VENV)/.installed $(STIMELA_VENV)/.installed
	$(BIN)/pytest tests/tasks/hosted

$(CASA_VENV)/.installed: pyproject.toml tests/tasks/hosted/requirements-casa.txt
	$(PYTHON) -m venv $(CASA_VENV)
	$(CASA_VENV)/bin/python -m pip install --quiet -r tests/tasks/hosted/requirements-casa.txt --editable .
	touch $@

$(STIMELA_VENV)/.installed: tests/tasks/hosted/requirements-stimela.txt pyproject.toml
	$(PYTHON) -m venv $(STIMELA_VENV)
	$(STIMELA_VENV)/bin/python -m pip install --quiet -r $<
	$(STIMELA_VENV)/bin/python -m pip install --quiet --no-deps --editable .
	touch $@
