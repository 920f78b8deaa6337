PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo fleet-demo test lint bench wheels

demo: $(VENV)/.demo
	$(BIN)/edge-agent demo $(ARGS)

fleet-demo: $(VENV)/.fleet
	$(BIN)/python -m edge_agent.demo.fleet $(ARGS)

# The tests start hundreds of processes. Each would else compile the source, and start threads for BLAS.
test: export PYTHONDONTWRITEBYTECODE =
test: export OPENBLAS_NUM_THREADS = 1
test: $(VENV)/.dev
	@if command -v npm >/dev/null && cd tests/uplink && ! npm ls >/dev/null 2>&1; then \
		npm install --silent --ignore-scripts --no-audit --no-fund; fi
	$(BIN)/python -m tests.support.warm_up
	$(BIN)/pytest --numprocesses 4 --dist worksteal $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks $(ARGS)

# Everything that an install with no internet needs, with the kernels compiled. EXTRAS=[studies] adds those.
# PLATFORM=aarch64 fetches for another architecture, for which nothing can be compiled here.
WHEELS ?= wheels
PLATFORMS = $(foreach glibc,2014 _2_17 _2_24 _2_26 _2_27 _2_28 _2_31 _2_34,--platform manylinux$(glibc)_$(PLATFORM))
wheels: $(VENV)/.demo
	copy=$$(mktemp -d) && trap 'rm -r "$$copy"' EXIT \
	&& cp -r pyproject.toml README.md edge_agent device_profiles simulators "$$copy" \
	$(if $(PLATFORM),,&& (cd "$$copy" && "$(abspath $(BIN))/python" -m edge_agent.live.precompile)) \
	&& $(BIN)/pip wheel --quiet --no-deps --wheel-dir $(WHEELS) "$$copy"
	$(BIN)/pip download --quiet --only-binary :all: $(if $(PLATFORM),$(PLATFORMS)) --dest $(WHEELS) \
		--constraint constraints.txt "$$(ls -t $(WHEELS)/edge_agent-*.whl | head -1)$(EXTRAS)"

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "edge-agent needs Python 3.11 or newer: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[demo,studies]"
	@touch $@

$(VENV)/.fleet: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[demo,studies,fleet]"
	@touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	@touch $@ $(VENV)/.demo $(VENV)/.fleet
