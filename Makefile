# PYTHON names the interpreter to set up with. Left out, one is found.
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --constraint constraints.txt --editable
REALTIME = $(shell grep -rl --include="test_*.py" realtime tests)  # to collect the other files takes seconds
unexport PYTHONDONTWRITEBYTECODE  # the tests start hundreds of processes, and each would compile the source

.PHONY: rehearse install test test-long lint manual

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

# Flights on the wall clock run apart from the tests that keep a processor busy.
test: install
	$(BIN)/pytest -q -n auto --dist worksteal -m "not long and not realtime"
	$(BIN)/pytest -q -n 4 --maxschedchunk 1 -m "realtime and not long" $(REALTIME)

# SKIP names a marker to leave out.
KEPT = $(if $(SKIP),and not $(SKIP))
test-long: install
	$(BIN)/pytest -q -n auto --dist worksteal -m "long and not realtime $(KEPT)"
	$(BIN)/pytest -q -n 4 -m "long and realtime and not alone $(KEPT)" $(REALTIME)
	$(BIN)/pytest -q -m "long and alone $(KEPT)" $(REALTIME)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

manual: install
	$(BIN)/python scripts/refresh_manual.py
