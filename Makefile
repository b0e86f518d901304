ifeq ($(OS),Windows_NT)
PYTHON ?= python
SCRIPTS := Scripts
else
PYTHON ?= python3
SCRIPTS := bin
endif
BIN := .venv/$(SCRIPTS)
LOWEST ?= .venv-lowest
INSTALLED := .venv/.installed

.PHONY: run install test test-lowest lint smoke docs bench papers

run: $(INSTALLED)  ## Train gru_kf on the simulated corridor; ARGS="..." adds overrides
	$(BIN)/traffic train model=gru_kf $(ARGS)

install: $(INSTALLED)

test: $(INSTALLED)
	$(BIN)/pytest -n 2 --dist loadgroup $(ARGS)

# Between them, these files use every dependency.
LOWEST_TESTS := runs/test_sync api/test_records runs/test_cluster test_dependencies \
	models/test_baselines data/readers/test_forms training/test_scan

test-lowest: $(LOWEST)/.installed  ## With each dependency at its lower bound; needs Python 3.11
	$(LOWEST)/$(SCRIPTS)/python -m pytest $(LOWEST_TESTS:%=tests/%.py) $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

smoke: $(INSTALLED)  ## Every model and command, for seconds each
	$(BIN)/python scripts/smoke.py

docs: $(INSTALLED)  ## The manual, in site/; a broken link fails
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

bench: $(INSTALLED)  ## Speed and memory, beside other libraries; needs the i5 and england_sites data
	for script in scripts/bench_*.py; do echo "$$script"; $(BIN)/python $$script || exit; done

papers: $(INSTALLED)  ## The runs and tables of docs/papers.md; resumes. ARGS=--help says more
	PYTHONPATH=scripts $(BIN)/python -m papers $(ARGS)

$(INSTALLED): pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

$(LOWEST)/.installed: pyproject.toml
	test -x $(LOWEST)/$(SCRIPTS)/pip || $(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/$(SCRIPTS)/python scripts/lowest.py > $(LOWEST)/bounds.txt
	$(LOWEST)/$(SCRIPTS)/pip install --quiet --constraint $(LOWEST)/bounds.txt --editable '.[dev]'
	touch $@
