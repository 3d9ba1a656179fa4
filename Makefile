# Each target sets up what it needs in .venv. PYTHON must be 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
OUT ?= results
BIN := $(VENV)/bin

# Quoted if it is one path, so that a name with spaces works; several paths pass as they are.
DATA_PATHS = $(if $(DATA),$(shell test -e "$(DATA)" && echo '"$(DATA)"' || echo '$(DATA)'))

.PHONY: run test test-all test-lowest test-newest lint wheel-check bench

run: $(VENV)/installed
	@$(BIN)/mortality run $(DATA_PATHS) --out "$(OUT)" $(ARGS)

# MARKS="" includes the slow tests. MORTALITY_TEST_DATA switches the real-data tests on.
MARKS ?= not slow
test: $(VENV)/installed-dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile -m "$(MARKS)" $(ARGS)

test-all:
	$(MAKE) test MARKS=""

test-lowest test-newest: test-%:
	PYTHON="$(PYTHON)" bash .ci/check-versions $* $(VENV)-$* $(ARGS)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python .ci/check-docstrings
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel-check: $(VENV)/installed-dev
	PYTHON="$(abspath $(BIN))/python" bash .ci/check-install wheel

bench: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

$(VENV)/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: set PYTHON=...")'
	@echo "Installing into $(VENV). This takes a few minutes, once."
	@$(PYTHON) -m venv $(VENV)
	@$(BIN)/pip install --quiet -c constraints.txt -e .
	@touch $@

$(VENV)/installed-dev: $(VENV)/installed
	@$(BIN)/pip install --quiet -c constraints.txt -e ".[dev]"
	@touch $@
