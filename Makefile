# `make demo` and `make test` need only Python 3.11 or later, make and a C compiler.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PINS ?= constraints.txt
UV := $(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --constraint $(PINS)
KERNEL := $(shell find disco_core -name '*.pyx' -o -name '*.px[di]')
SEEDS ?= 10000
FIRST ?= 0

.PHONY: demo install services test test-lowest test-slow test-wheel lint fuzz bench clean

demo: $(VENV)/.engine
	$(BIN)/disco materialize examples/bikes/experiment.yaml

install: $(VENV)/.dev

test: $(VENV)/.dev services
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(ARGS)

# With the oldest release of each dependency that pyproject.toml allows.
test-lowest: $(BIN)/uv
	$(BIN)/uv pip compile --quiet --python $(BIN)/python --resolution lowest-direct --all-extras pyproject.toml > $(VENV)/lowest.txt
	$(MAKE) test VENV=$(VENV)/lowest PINS=$(VENV)/lowest.txt

test-slow: $(VENV)/.dev services
	$(BIN)/pytest -m slow --timeout 3600 $(ARGS)

test-wheel: $(BIN)/uv
	sh tests/support/try_wheel.sh $(BIN)/uv $(PYTHON)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@mkdir -p $(VENV)/typing && ln -sfn $(CURDIR)/assets $(VENV)/typing/disco_assets # mypy goes by folder names.
	MYPYPATH=$(VENV)/typing:models $(BIN)/mypy -p disco_core -p disco_assets -p disco_pipeline -p supply_chain -p queueing
	$(BIN)/lint-imports

fuzz: $(VENV)/.dev
	$(BIN)/python -m tests.support.simulated_network $(SEEDS) --first $(FIRST)

bench: $(VENV)/.dev
	$(UV) --group bench
	$(BIN)/python -m benchmarks $(ONLY)

services:
	@sh tests/support/install_services.sh

clean:
	rm -rf $(VENV) build *.egg-info
	find disco_core -name '*.so' -delete

$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt uv

# An editable install would keep a stale kernel, so a change to its source installs it again.
$(VENV)/.engine: pyproject.toml setup.py constraints.txt $(KERNEL) | $(BIN)/uv
	$(UV) --build-constraint constraints.txt --reinstall-package disco-pipeline --editable .
	$(BIN)/python -m compileall -q disco_core disco_pipeline assets
	@touch $@

$(VENV)/.dev: $(VENV)/.engine
	$(UV) --requirement pyproject.toml --all-extras --group dev
	@touch $@
