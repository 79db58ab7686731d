# Every target sets up .venv by itself. It needs Python 3.11 or later: make PYTHON=python3.12 ...
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LABELLED = "$(or $(CLIPS),$(error Name a folder of labelled clips: make $@ CLIPS=DIR))"

.PHONY: demo test test-classify lint score bench accuracy live train scale paper

demo: $(VENV)/with-base
	$(BIN)/fgbg separate data/campus.mp4 data/campus-made-light.mp4 --color --outline --line path=340,100,340,420 \
		--export masks,events,tracks,scene
	$(BIN)/fgbg separate data/campus.mp4 --no-video --export factors -o outputs/compression
	$(BIN)/fgbg sweep data/campus.mp4 --ranks 10,30,50 --scale 0.5 --export plots -o outputs/compression
	@echo "Open outputs/index.html for the counts, and outputs/compression/campus/report.html for the compression."

test: $(VENV)/with-test
	$(BIN)/pytest -n auto --maxprocesses 4 $(if $(QUICK),-m "not slow") $(ARGS)

# It installs PyTorch, and downloads the detector.
test-classify: $(VENV)/with-test $(VENV)/with-classify
	$(BIN)/pytest tests/pretrained/test_*.py $(ARGS)

lint: $(VENV)/with-lint $(VENV)/with-cluster
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# DATA adds a folder of labelled footage to the synthetic cases: see docs/benchmarks.md.
score: $(VENV)/with-bench
	$(BIN)/python -m benchmarks.score $(if $(DATA),"$(DATA)") $(if $(QUICK),--quick) \
		$(if $(REPLAY),--replay) $(ARGS)

# CLIPS is a folder of labelled clips and VIDEO a video: see docs/benchmarks.md.
bench: $(VENV)/with-bench
	$(BIN)/python -m benchmarks.speed $(if $(VIDEO),--video "$(VIDEO)") $(if $(CLIPS),--clips "$(CLIPS)") $(ARGS)
	$(BIN)/python -m benchmarks.command $(COMMAND)

accuracy: $(VENV)/with-bench
	$(BIN)/python -m benchmarks.accuracy $(LABELLED) $(ARGS)

live: $(VENV)/with-bench
	$(BIN)/python -m benchmarks.live $(if $(VIDEO),--video "$(VIDEO)") $(if $(CLIPS),--clips "$(CLIPS)") $(ARGS)

# The new weights replace the shipped ones: see docs/network.md.
train: $(VENV)/with-train
	$(BIN)/python -m training --install $(ARGS)

scale: $(VENV)/with-bench
	$(BIN)/python -m benchmarks.scale $(ARGS)

paper: $(VENV)/with-bench
	$(BIN)/python -m benchmarks.paper $(if $(QUICK),--quick) $(ARGS)
	$(BIN)/python -m benchmarks.tensor_peers
	$(if $(VIDEO),$(BIN)/fgbg sweep "$(VIDEO)" --fit-frames all -o outputs/paper,@echo "For the video table too: make paper VIDEO=FILE")

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(if $(CONSTRAINTS),--constraint "$(CONSTRAINTS)") \
		--editable ".$(if $(filter base,$*),,[$*])"
	touch $@
