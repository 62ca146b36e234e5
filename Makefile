PYTHON ?= python3
CORES ?= all
TORCH ?= torch==2.13.0
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist worksteal
BUILT_FROM := pyproject.toml CMakeLists.txt $(wildcard kernels/*.h kernels/cpu/*)
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo test lint format docs bench bench-quality test-slow test-install test-slurm

demo: .venv/.installed
	$(BIN)/voidwave run config/config.yaml $(if $(filter all,$(CORES)),,--cores $(CORES))

test: .venv/.dev
	$(PYTEST) -m "not slow"

test-slow: .venv/.torch
	$(PYTEST) -m slow

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow

format: .venv/.dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
	$(BIN)/snakefmt Snakefile workflow

docs: .venv/.installed
	$(BIN)/python docs/generate.py

test-install: .venv/.dev
	tests/install.sh $(BIN)/python

test-slurm: .venv/.dev
	tests/cluster/slurm.sh $(BIN)/python

# Devito and the Slurm plugin ask for different versions of NumPy, so benchmarks have their own.
bench: BENCHMARKS = speed elastic_speed scale ranks beside_deepwave meshes
bench-quality: BENCHMARKS = quality large trust few layout recorded laboratory elastic_laboratory arrays sizing coupled seeded starts
bench bench-quality: .venv-bench/.installed
	for name in $(BENCHMARKS); do .venv-bench/bin/python benchmarks/$$name.py || missed=1; done; test -z "$$missed"

%/bin/python:
	$(PYTHON) -m venv $*

.PRECIOUS: %/bin/python

.venv/.installed: $(BUILT_FROM) | .venv/bin/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev: $(BUILT_FROM) | .venv/bin/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	touch $@ .venv/.installed

# Apart from the rest, since a build for GPUs takes gigabytes. pip prefers one for the CPU alone
# where one of its indexes has that.
.venv/.torch: .venv/.dev
	$(BIN)/python -m pip install --quiet --no-compile $(TORCH)
	touch $@

.venv-bench/.installed: $(BUILT_FROM) | .venv-bench/bin/python
	.venv-bench/bin/python -m pip install --quiet --editable '.[bench]' $(TORCH)
	touch $@
