PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready

.PHONY: run test test-lowest derive lint bench clean

run: $(READY)  ## solve a benchmark and save a plot
	$(BIN)/kershaw run source-beam --model K4 --plot source-beam.png

test: $(READY)
	$(BIN)/pytest -q -n auto --dist worksteal

test-lowest:  ## the tests, with every dependency at its lower bound
	$(PYTHON) -m venv build/lowest
	sed -n '/^dependencies/,/^dev/s/.*"\(.*\)>=\([0-9.]*\)".*/\1==\2/p' pyproject.toml > build/lowest.txt
	build/lowest/bin/pip install --quiet --constraint build/lowest.txt --editable ".[dev]"
	NUMBA_CACHE_DIR=$(abspath build/lowest/cache) build/lowest/bin/pytest -q -n auto --dist worksteal

derive: $(READY)  ## rewrite generated/; ORDERS="16 20-24" unrolls further orders
	$(BIN)/python -m kershaw.derive generated $(ORDERS)

# mypy does not follow the package-dir mapping, so it reads a tree of links.
lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed/kershaw
	cd build/typed/kershaw && ln -s ../../../kershaw/* ../../../derive ../../../templates \
		../../../generated ../../../solver .
	cd build/typed && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml \
		--cache-dir ../../.mypy_cache -p kershaw

bench: $(READY)
	$(BIN)/python benchmarks/run.py

clean:
	rm -rf $(VENV) build *.egg-info
	find . -name __pycache__ -prune -exec rm -rf {} +

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
