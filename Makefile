PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# A folder that holds panels/ and series/ (see docs/benchmarks.md); empty uses the samples.
DATA ?=

.PHONY: demo lint quick test test-oldest notebooks bench

demo: $(VENV)/.core
	$(BIN)/alportfolio demo

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

quick: lint
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto -m "not slow"

test: lint
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto

# The same tests on the lowest version of each dependency that pyproject.toml allows.
test-oldest:
	$(MAKE) VENV=.venv-oldest PINS=oldest .venv-oldest/.test
	OPENBLAS_NUM_THREADS=1 .venv-oldest/bin/pytest -q -n auto

notebooks: $(VENV)/.test
	$(BIN)/jupyter-execute --inplace notebooks/*.ipynb

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks.speed $(DATA)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

# skfolio brings cvxpy-base, whose files overwrite cvxpy's. So cvxpy is installed again, alone.
# pip would compile every package's own tests too, on one core.
$(VENV)/.test $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python tests/pins.py $(PINS) > $(VENV)/pins.txt
	$(BIN)/python -m pip install -q --no-compile -c $(VENV)/pins.txt -e ".[$*]"
	$(BIN)/python -m pip uninstall -q -y cvxpy cvxpy-base
	$(BIN)/python -m pip install -q -c $(VENV)/pins.txt --no-warn-conflicts cvxpy
	-$(BIN)/python -m compileall -qq -j 0 -x '/tests?/' $(VENV)/lib
	touch $@
