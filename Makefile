# PYTHON names the interpreter to set up with. Left out, one is found.
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --constraint constraints.txt --editable
unexport PYTHONDONTWRITEBYTECODE  # the tests start hundreds of processes, and each would compile the source

.PHONY: rehearse install test test-long smoke lint manual

rehearse: $(VENV)/can-fly
	$(BIN)/cfsafe rehearse

install: $(VENV)/installed

$(BIN)/pip:
	@python=$$(sh scripts/find-python "$(PYTHON)") && echo "Creating $(VENV) with $$("$$python" --version)" && \
		"$$python" -m venv $(VENV)

$(VENV)/can-fly: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) ".[sim]"
	@touch $@

$(VENV)/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) ".[sim,dev,mocap,ros,dask,gym]"
	@touch $(VENV)/can-fly $@

test: install
	$(BIN)/pytest -q -n auto --dist worksteal

# SKIP names a marker to leave out.
test-long: install
	$(BIN)/pytest -q -n auto --dist worksteal -m "long $(if $(SKIP),and not $(SKIP))"

# These flights are on the wall clock, so they need an idle computer.
smoke: install
	$(BIN)/pytest -q -m smoke tests/test_smoke.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

manual: install
	$(BIN)/python scripts/refresh_manual.py
