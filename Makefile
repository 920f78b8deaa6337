PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint bench wheels

demo: $(VENV)/.demo
	$(BIN)/edge-agent demo $(ARGS)

test: $(VENV)/.dev
	@if command -v npm >/dev/null && [ ! -d tests/uplink/node_modules ]; then \
		cd tests/uplink && npm install --silent --ignore-scripts --no-audit --no-fund; fi
	$(BIN)/python -m tests.support.warm_up
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks $(ARGS)

# Everything that an install with no internet needs.
wheels: $(BIN)/pip
	$(BIN)/pip wheel --wheel-dir wheels --constraint constraints.txt .

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "edge-agent needs Python 3.11 or newer: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[demo,studies]"
	@touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	@touch $@ $(VENV)/.demo
