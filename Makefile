PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable
# Compiling modules as they are imported is quicker than compiling all that is installed, so long as they are kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-slow lint docs paper gain benchmark benchmark-quick

run: .venv/base
	$(BIN)/geoopt run data/gold/study.toml --out results/gold

# Dealt out by file, so that each file's fixtures are made once.
test: .venv/test
	$(BIN)/python -m pytest --quiet --numprocesses 2 --dist loadfile -m "not slow"

# Dealt out singly, so that the two installs do not queue on one process, but for groups that share a slow fixture.
test-slow: .venv/test
	$(BIN)/python -m pytest --quiet --numprocesses 2 --dist loadgroup -m slow

lint: .venv/lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy

docs: .venv/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . site
	cp site/README.html site/index.html

paper: .venv/test
	$(BIN)/python -m benchmarks.paper
	$(BIN)/python -m benchmarks.gain_map

gain: .venv/test
	$(BIN)/python -m benchmarks.gain

benchmark: .venv/benchmark
	$(BIN)/python -m benchmarks.scheduling
	$(BIN)/python -m benchmarks.ablation
	$(BIN)/python -m benchmarks.ablation --timed
	$(BIN)/python -m benchmarks.geostatistics
	$(BIN)/python -m benchmarks.left_out
	$(BIN)/python -m benchmarks.design
	$(BIN)/python -m benchmarks.bodies
	$(BIN)/python -m benchmarks.statement
	$(BIN)/python -m benchmarks.access
	$(BIN)/python -m benchmarks.metals
	$(BIN)/python -m benchmarks.scope
	$(BIN)/python -m benchmarks.piles

benchmark-quick: .venv/test
	$(BIN)/python -m benchmarks.scheduling --quick

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/base: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[$*]"
	touch $@
