# `make run` and `make test` install what they need. ARGS is passed on, as in
#   make run ARGS="--scheme ecmp,pflbs --duration 20"

BIN := .venv/bin
SWITCH ?= e0
ARGS ?=

# Runs a command under sudo only if the live engines cannot run without.
LIVE := scripts/with-namespaces.sh
PYTEST := $(LIVE) $(BIN)/python -B -m pytest

.PHONY: run up shell test test-all test-vm test-image lint bench p4 setup clean

run:
	@scripts/setup.sh --to-run
ifeq ($(ARGS),)
	$(LIVE) $(BIN)/manypath run experiments/first-tcp.toml --no-report
	$(BIN)/manypath run experiments/first-comparison.toml
	@cat scripts/what-next.txt
else
	$(LIVE) $(BIN)/manypath run experiments/default.toml $(ARGS)
endif

up: setup
	$(LIVE) $(BIN)/manypath up $(ARGS)

shell: setup
	$(LIVE) $(BIN)/manypath shell $(SWITCH) $(ARGS)

test: setup
ifeq ($(ARGS),)
	$(LIVE) scripts/run-tests.sh
else
	$(PYTEST) $(ARGS)
endif

test-all: setup
	$(PYTEST) -m "" $(ARGS)

test-vm test-image: setup
	tests/vm/$@.sh

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	scripts/lint-c.sh

bench: setup
	$(LIVE) $(BIN)/python -B benchmarks/run.py $(ARGS)

p4: setup
	$(BIN)/python -m manypath.drivers.p4build p4src control/manypath/balancers/*/ examples/*/ \
	    tests/switch/programs tests/packetsim/programs

setup:
	@scripts/setup.sh

clean:
	rm -rf .venv .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache
