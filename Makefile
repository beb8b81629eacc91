# Every target sets up its own environment in .venv: Python 3.11 or later is all that it needs.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check
NO_WHEEL := If pip found no matching distribution, that package has no wheel for this Python on \
	this machine. Python 3.11 to 3.13 have them all, on Linux and macOS: \
	try make clean, and then make PYTHON=python3.13

# With these settings glibc keeps freed arrays, which spares the tests many page faults.
MALLOC := MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=268435456
PYTEST := $(MALLOC) $(BIN)/python -m pytest -q -n 2 --dist worksteal
CORE := config formulas grid approximation sweeps shifts fields solver

.PHONY: demo quick test test-full test-exhaustive lint format docs clean

demo: .venv/.run
	$(BIN)/mpirun -n 2 $(BIN)/python -m sgdg_mpi inputs/landau_strong.yaml --output out/demo --overwrite
	$(BIN)/python -m sgdg_mpi plot out/demo
	@echo "The results and their pictures are under $(CURDIR)/out/demo"

quick: .venv/.dev
	$(PYTEST) -m "not slow and not exhaustive" $(addprefix tests/,$(CORE))

test: .venv/.dev
	$(PYTEST) -m "not slow and not exhaustive"

test-full: .venv/.dev
	$(PYTEST) -m "slow and not exhaustive"

test-exhaustive: .venv/.dev
	$(PYTEST) -m exhaustive

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: .venv/.dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

docs: .venv/.docs
	$(BIN)/mkdocs build --strict
	@echo "The manual is $(CURDIR)/out/site/index.html"

clean:
	rm -rf .venv dist .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or \
		sys.exit("sgdg-mpi needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

# With wheels only, pip takes an older release that has one, and never starts a compiler.
.venv/.run: pyproject.toml | $(BIN)/pip
	@echo "Installing sgdg-mpi and its dependencies in .venv"
	@$(INSTALL) --only-binary=:all: --editable '.[mpich]' || { echo "$(NO_WHEEL)" >&2; exit 1; }
	@touch $@

.venv/.dev: .venv/.run
	@echo "Installing the tools for development in .venv"
	@$(INSTALL) --prefer-binary --editable '.[mpich,dev]' || { echo "$(NO_WHEEL)" >&2; exit 1; }
	@touch $@

.venv/.docs: .venv/.run
	@echo "Installing MkDocs in .venv"
	@$(INSTALL) --prefer-binary --editable '.[mpich,docs]' || { echo "$(NO_WHEEL)" >&2; exit 1; }
	@touch $@
