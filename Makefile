PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Stamps of what is installed: all that a run needs, and then the tools for working on the project.
READY_RUN := $(VENV)/.ready-run
READY_DEV := $(VENV)/.ready-dev
READY_DOCS := $(VENV)/.ready-docs

.PHONY: run test test-quick test-lowest derive lint docs bench clean

run: $(READY_RUN)  ## solve a benchmark and save a plot
	$(BIN)/kershaw run source-beam --model K4 --plot source-beam.png

test: $(READY_DEV)
	$(BIN)/pytest -q -n auto --dist worksteal

test-quick: $(READY_DEV)  ## only the files that tests/conftest.py lists as quick
	$(BIN)/pytest -q -n auto --dist worksteal -m "not slow"

test-lowest:  ## the tests, with every dependency at its lower bound
	$(PYTHON) -m venv build/lowest
	sed -n '/^dependencies/,/^dev/s/.*"\(.*\)>=\([0-9.]*\)".*/\1==\2/p' pyproject.toml > build/lowest.txt
	build/lowest/bin/pip install --quiet --constraint build/lowest.txt --editable ".[dev]"
	NUMBA_CACHE_DIR=$(abspath build/lowest/cache) build/lowest/bin/pytest -q -n auto --dist worksteal

derive: $(READY_RUN)  ## rewrite generated/; ORDERS="16 20-24" unrolls further orders
	$(BIN)/python -m kershaw.derive generated $(ORDERS)

# mypy does not follow the package-dir mapping, so it reads a tree of links.
lint: $(READY_DEV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed/kershaw
	cd build/typed/kershaw && ln -s ../../../kershaw/* ../../../derive ../../../templates \
		../../../generated ../../../solver .
	cd build/typed && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml \
		--cache-dir ../../.mypy_cache -p kershaw

docs: $(READY_DOCS)  ## build the manual as a site, in build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/site
	@echo "Open build/site/index.html"

bench: $(READY_DEV)
	$(BIN)/python benchmarks/run.py

clean:
	rm -rf $(VENV) build *.egg-info
	find . -name __pycache__ -prune -exec rm -rf {} +

$(READY_RUN): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(READY_DEV): $(READY_RUN)
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@

$(READY_DOCS): $(READY_RUN)
	$(BIN)/pip install --quiet --editable ".[docs]"
	touch $@
