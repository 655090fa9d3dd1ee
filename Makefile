PYTHON ?= python3
BIN := .venv/bin
# Written once the environment matches the pinned requirements.
READY := .venv/.ready

.PHONY: install example test test-slow test-data docs lint schema

install: $(READY)

$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "sphscan needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --requirement requirements.txt
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q src
	touch $@

example: $(READY)
	$(BIN)/sphscan run --example --out results

# The tests start hundreds of processes, which should not each compile the edited modules.
test: CHOSEN := not slow
test-slow: CHOSEN := slow
test test-slow: $(READY)
	$(BIN)/python -m compileall -q src
	$(BIN)/pytest -m "$(CHOSEN)" --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

test-data: $(READY)
	$(BIN)/python -m tests.public_data

# From scratch, or a page that has not changed would keep its warnings to itself.
docs: $(READY)
	rm -rf site
	$(BIN)/sphinx-build --quiet --fail-on-warning --builder html docs site

schema: $(READY)
	$(BIN)/python -m sphscan.pipeline.configuration.schema_and_template > workflow/schemas/config.schema.yaml

lint: $(READY)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
