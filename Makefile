# Every target sets up .venv by itself. It needs Python 3.11 or later: make PYTHON=python3.12 ...
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench accuracy scale paper

demo: .venv/with-base
	$(BIN)/fgbg separate data/campus.mp4 data/campus-made-light.mp4 --color --outline --export events,scene

test: .venv/with-test
	$(BIN)/pytest -n auto --maxprocesses 4 $(ARGS)

lint: .venv/with-lint .venv/with-cluster
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# CLIPS is a folder of labelled clips and VIDEO a video: see docs/benchmarks.md.
bench: .venv/with-bench
	$(BIN)/python -m benchmarks.speed $(if $(VIDEO),--video "$(VIDEO)") $(if $(CLIPS),--clips "$(CLIPS)") $(ARGS)

accuracy: .venv/with-base
	$(BIN)/python -m benchmarks.accuracy "$(or $(CLIPS),$(error Name a folder of labelled clips: make accuracy CLIPS=DIR))" $(ARGS)

scale: .venv/with-base
	$(BIN)/python -m benchmarks.scale $(ARGS)

paper: .venv/with-bench
	$(BIN)/python -m benchmarks.paper $(if $(QUICK),--quick) $(ARGS)
	$(BIN)/python -m benchmarks.tensor_peers
	$(if $(VIDEO),$(BIN)/fgbg sweep "$(VIDEO)" --fit-frames all -o outputs/paper,@echo "For the video table too: make paper VIDEO=FILE")

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".$(if $(filter base,$*),,[$*])"
	touch $@
