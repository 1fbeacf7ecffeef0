BIN := .venv/bin
RANKS ?= $(shell n=$$(nproc); echo $$((n > 4 ? 4 : n)))

.PHONY: install setup demo test test-all lint benchmark

install: .venv/.runnable

setup: .venv/.installed

.venv/.runnable: pyproject.toml constraints.txt
	sh scripts/setup.sh .
	touch $@

.venv/.installed: pyproject.toml constraints.txt
	sh scripts/setup.sh '.[dev]'
	touch $@ .venv/.runnable

demo: install
	$(BIN)/fem-bioheat run liver-pulsed -n $(RANKS) -o results/liver-pulsed --force

# `test` runs the tests that are marked quick, and `test-all` every one, or those whose marks match ONLY.
# The tests that start several ranks run after the others, so that they have the cores to themselves.
test: ONLY = quick
test test-all: setup
	$(BIN)/pytest -q -n $(RANKS) --dist worksteal -m "not ranks$(if $(ONLY), and $(ONLY))"
	$(BIN)/pytest -q -m "ranks$(if $(ONLY), and $(ONLY))"

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# NGSolve brings libraries of its own, so it gets an environment of its own.
benchmark: setup
	$(BIN)/python -m venv .venv/peer
	.venv/peer/bin/pip install --quiet ngsolve numpy
	$(BIN)/python benchmarks/run.py --ngsolve .venv/peer/bin/python $(PARTS)
