# Each target first adds what it needs to .venv, in the pinned versions. `floors` has .venv-floors.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt
RUNNING := .venv/.running
TOOLS := .venv/.tools
READY := .venv/.ready
FLOORS := .venv-floors
PACKAGES := common metaheuristics mimo channels envs agents experiments cli
WORKERS ?= 2

.PHONY: run test floors lint docs bench leaderboard zoo tuned umi

# torch can take gigabytes, so it is added only for a run that asks for it, with the exit status 3.
TRAIN = $(BIN)/python train.py $(or $(ARGS),--agent gwo)
run: $(RUNNING)
	@$(TRAIN) || { status=$$?; [ $$status = 3 ] || exit $$status; \
		echo "Installing it now." >&2; $(INSTALL) --editable . && $(TRAIN); }

# The tests start many processes. Under PYTHONDONTWRITEBYTECODE each would parse the source anew.
test: $(READY)
	$(BIN)/python -m compileall -q $(PACKAGES)
	$(BIN)/python -m pytest --numprocesses $(WORKERS) --dist worksteal $(ARGS)

floors: $(FLOORS)/.ready
	$(FLOORS)/bin/python -m pytest --numprocesses $(WORKERS) --dist worksteal $(ARGS)

# mypy can't follow the folders' mapping into one namespace, so it reads them through links.
lint: $(TOOLS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/view/fairbeam
	for name in $(PACKAGES); do ln -sfn ../../../$$name build/view/fairbeam/$$name; done
	MYPYPATH=build/view $(BIN)/mypy -p fairbeam

docs: $(TOOLS)
	rm -rf build/manual build/site
	$(BIN)/python tools/manual/gather.py build/manual
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir tools/manual build/manual build/site

bench: $(READY) build/peers/.ready
	PYTHONPATH=build/peers $(BIN)/python benchmarks/speed.py $(ARGS)
	$(if $(ARGS),,$(BIN)/python benchmarks/cells.py)
	$(if $(ARGS),,$(BIN)/python benchmarks/streaming.py)
	$(if $(ARGS),,$(BIN)/python benchmarks/pilots.py)
	$(if $(ARGS),,$(BIN)/python benchmarks/rendering.py)
	$(if $(ARGS),,$(BIN)/python benchmarks/own_precoder.py)
	$(if $(ARGS),,PYTHONPATH=build/peers $(BIN)/python benchmarks/hybrid_designs.py)
	$(if $(ARGS),,$(BIN)/python benchmarks/hybrid_joint.py)

leaderboard: $(READY)
	$(BIN)/fairbeam compare --config benchmarks/leaderboard.yaml --workers $(WORKERS)
	$(BIN)/fairbeam compare --agents zf --envs SumRate Proportional Fair MaxMin Large Urban --log-folder runs/leaderboard-zf
	$(BIN)/fairbeam compare --config benchmarks/leaderboard_moving.yaml --workers $(WORKERS)
	$(BIN)/fairbeam compare --config benchmarks/leaderboard_stock.yaml --workers $(WORKERS)
	$(BIN)/fairbeam compare --config benchmarks/leaderboard_cells.yaml --workers $(WORKERS)
	$(BIN)/fairbeam compare --config benchmarks/leaderboard_cells_maxmin.yaml --workers $(WORKERS)
	$(BIN)/fairbeam compare --config benchmarks/leaderboard_rayleigh.yaml --workers $(WORKERS)
	$(BIN)/fairbeam compare --config benchmarks/leaderboard_hybrid.yaml --workers $(WORKERS)
	$(BIN)/fairbeam compare --config benchmarks/leaderboard_pilots.yaml --workers $(WORKERS)
	$(BIN)/python benchmarks/pilots_figure.py runs/leaderboard-pilots
	for study in leaderboard_streaming streaming_loads streaming_users streaming_discount; do \
	  $(BIN)/fairbeam compare --config benchmarks/$$study.yaml --workers $(WORKERS) || exit; done
	$(BIN)/python benchmarks/streaming_figures.py runs/leaderboard-streaming

zoo: $(READY)
	$(BIN)/python -m fairbeam.cli.zoo --workers $(WORKERS) $(ARGS)

tuned: $(READY)
	$(BIN)/python benchmarks/tune_searches.py --workers $(WORKERS)

# Draws the shipped set again, outside the package: stored scores and policies rest on the one in channels/sets/.
umi: $(READY)
	$(BIN)/fairbeam channels umi --users 3000 --masts 3 --seed 0 --half --out build/umi.npz --workers $(WORKERS)

$(RUNNING): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python tools/without_torch.py > .venv/running.txt
	$(INSTALL) --requirement .venv/running.txt
	$(INSTALL) --no-deps --editable .
	touch $@

$(TOOLS): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable ".[dev]"
	touch $(RUNNING) $@

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable ".[dev,sionna,raytracing]"
	touch $(RUNNING) $(TOOLS) $@

# Only the direct dependencies are held back. The rest are the newest that fit, as a user would get them.
# Sionna needs a newer NumPy and torch than our floors, so it is left out and its tests are skipped.
$(FLOORS)/.ready: pyproject.toml tools/floors.py
	$(PYTHON) -m venv $(FLOORS)
	$(FLOORS)/bin/python tools/floors.py > $(FLOORS)/floors.txt
	$(FLOORS)/bin/pip install --quiet --constraint $(FLOORS)/floors.txt --editable ".[dev]"
	touch $@

# mealpy asks for a NumPy older than ours but runs on ours, so it is installed apart, without that request.
build/peers/.ready: benchmarks/peers.txt | $(READY)
	$(BIN)/pip install --quiet --upgrade --no-deps --target build/peers --requirement $<
	touch $@
