PYTHON ?= python3
BIN := .venv/bin

.PHONY: rehearse install test test-long lint

rehearse: install
	$(BIN)/cfsafe rehearse

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev,mocap,ros,dask]"
	touch $@

# Flights on the wall clock run apart from the tests that keep a processor busy. If the machine freezes a
# process for over half a second such a flight rightly aborts, so those that fail fly once more, alone.
test: install
	$(BIN)/pytest -q -n auto -m "not long and not realtime"
	$(BIN)/pytest -q -n 4 -m "realtime and not long" || $(BIN)/pytest -q --last-failed -m "realtime and not long"

test-long: install
	$(BIN)/pytest -q -n auto -m long

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
