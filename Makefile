# make train ARGS="experiment=smoke" passes settings on. PYTHON picks the interpreter for .venv (3.11 or 3.12).
PYTHON ?= $(shell for python in python3.11 python3.12 python3; do $$python -c '' 2>/dev/null && echo $$python && break; done)
BIN := .venv/bin
INSTALLED := .venv/installed
USABLE := .venv/usable
PIP_INSTALL := $(BIN)/python -m pip install --no-compile --constraint constraints.txt --editable

# Some images set this. The tests start over a hundred processes, each of which would parse the package anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install train evaluate score benchmark docs lint pytest test test-bounds test-deployment test-gpu test-libraries

install: $(INSTALLED)

$(BIN)/python:
	$(PYTHON) -m venv .venv

# Everything, with the tools for tests and the manual.
$(INSTALLED): pyproject.toml constraints.txt | $(BIN)/python
	$(PIP_INSTALL) ".[dev]"
	touch $(USABLE) $@

# Only what training, evaluating and scoring need.
$(USABLE): pyproject.toml constraints.txt | $(BIN)/python
	$(PIP_INSTALL) .
	touch $@

train: $(USABLE)
	$(BIN)/python scripts/train.py agent=dqn $(ARGS)

# Unless ARGS choose what to play, it is the shipped checkpoint of training's default task.
CHOSEN := $(filter task=% mask=% mask.% policy=% checkpoint=% resume=%,$(ARGS))
evaluate: $(USABLE)
	$(BIN)/python scripts/evaluate.py $(if $(CHOSEN),,task=interlocked) $(ARGS)

score: $(USABLE)
	$(BIN)/python scripts/score.py $(ARGS)

benchmark: $(INSTALLED)
	$(BIN)/python scripts/benchmark.py $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(INSTALLED)
	$(BIN)/mkdocs build --strict

pytest: $(INSTALLED)
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist worksteal $(ARGS)

# The linters and the manual need one core, so they run beside the first tests.
test: $(INSTALLED)
	$(MAKE) --jobs=2 --no-print-directory pytest lint docs

# With every index in compiled code checked. That code is cached apart, so the first run compiles everything.
test-bounds: $(INSTALLED)
	NUMBA_BOUNDSCHECK=1 OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 tests/sim tests/masks tests/envs tests/planning \
		tests/evaluation/test_overruling.py tests/robustness/test_unsound_scenarios.py $(ARGS)

# A Ray cluster of two nodes, and an exported Dockerfile's steps in a new virtual environment.
test-deployment: $(INSTALLED)
	OMP_NUM_THREADS=1 $(BIN)/pytest tests/deployment/test_*.py $(ARGS)

# Every learner on a GPU against the CPU, and the speed of experiment=gpu. DEVICE=cpu rehearses it at a small size.
# It installs nothing, since a GPU machine has its own torch: it takes .venv if there is one, or else the active Python.
DEVICE ?= cuda
GPU_PYTHON ?= $(if $(wildcard $(INSTALLED)),$(BIN)/python,python3)
test-gpu:
	$(GPU_PYTHON) tools/gpu_speed.py --device $(DEVICE) --check
	FLATLAND_LAB_DEVICE=$(DEVICE) OMP_NUM_THREADS=1 $(GPU_PYTHON) -m pytest tests/agents/test_on_device.py $(ARGS)
	$(GPU_PYTHON) tools/gpu_speed.py --device $(DEVICE) $(if $(filter cpu,$(DEVICE)),--seconds 5)

# The recipes for other libraries. They get an environment of their own, since RLlib needs an older Gymnasium.
test-libraries:
	$(PYTHON) -m venv .venv-libraries
	.venv-libraries/bin/python -m pip install --editable ".[libraries]" pytest hypothesis
	.venv-libraries/bin/pytest tests/envs/test_recipes.py $(ARGS)
