# Each target builds the virtual environment that it needs. Only Python and make are required.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The peers get environments of their own, because each needs another JAX.
PEERS ?= peers peers-elastiqp

.PHONY: demo test bench bench-speed bench-quality bench-robot clean
.NOTPARALLEL:

demo: $(VENV)/with-ros
	$(BIN)/clfcbf demo

# compileall and the doctor do once what each of the tests' processes would otherwise repeat.
test: $(VENV)/with-ros,test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python -m compileall -q clfcbf_ros benchmarks
	$(BIN)/mypy & types=$$!; $(BIN)/clfcbf doctor; doctor=$$?; wait $$types && exit $$doctor
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 3 --dist loadfile

bench: bench-speed bench-quality bench-robot

bench-%: export OPENBLAS_NUM_THREADS = 1

bench-speed: $(VENV)/with-ros,bench,physics $(PEERS:%=$(VENV)/%/ready)
	for python in $(or $(PEERS:%=$(VENV)/%/bin/python),$(BIN)/python); do \
	  $$python -m benchmarks.step_speed || exit; \
	  $$python -m benchmarks.filter_speed || exit; \
	done
	$(BIN)/python -m benchmarks.filter_features
	$(BIN)/python -m benchmarks.step_cost
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.cold_start
	$(BIN)/python -m benchmarks.traced_sweep
	$(BIN)/python -m benchmarks.node_latency

bench-quality: $(VENV)/with-ros,bench
	$(BIN)/python -m benchmarks.qp_accuracy
	$(BIN)/python -m benchmarks.arrival
	$(BIN)/python -m benchmarks.traps
	$(BIN)/python -m benchmarks.rotation
	$(BIN)/python -m benchmarks.equilibria
	$(BIN)/python -m benchmarks.compatibilization
	$(BIN)/python -m benchmarks.predictive
	$(BIN)/python -m benchmarks.underactuated

bench-robot: $(VENV)/with-ros,bench,physics
	$(BIN)/python -m benchmarks.robot_boxes
	$(BIN)/python -m benchmarks.tight_corners
	$(BIN)/python -m benchmarks.floors
	$(BIN)/python -m benchmarks.crowds $(TRACKS)
	for base in omnidirectional ackermann; do \
	  $(BIN)/python -m benchmarks.crowds $(TRACKS) --base $$base --drivers navigator || exit; \
	done
	$(BIN)/python -m benchmarks.crowd_speed
	$(BIN)/python -m benchmarks.replay $(CLFCBF_DATA)
ifdef CLFCBF_DATA
	$(BIN)/python -m benchmarks.barn $(CLFCBF_DATA)
	for base in omnidirectional ackermann; do \
	  $(BIN)/python -m benchmarks.barn $(CLFCBF_DATA) --base $$base \
	    --conditions goal-delay-noise path-delay-noise || exit; \
	done
	$(BIN)/python -m benchmarks.skid_steer $(CLFCBF_DATA)
	$(BIN)/python -m benchmarks.barn_joystick $(CLFCBF_DATA)
	$(BIN)/python -m benchmarks.laser_logs $(CLFCBF_DATA)
	$(BIN)/python -m benchmarks.navigator_speed $(CLFCBF_DATA)
else
	@echo "Skipping those on public data: set CLFCBF_DATA, as docs/robot_benchmarks.md explains."
endif

clean:
	rm -rf $(VENV) build out *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/with-%: setup.py | $(BIN)/python
	$(BIN)/python -m pip install --quiet --upgrade pip
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@

$(VENV)/%/ready: setup.py | $(BIN)/python
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --editable '.[bench,$*]'
	touch $@
