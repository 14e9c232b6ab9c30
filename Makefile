# Each target sets up what it needs in .venv. Choose the interpreter with PYTHON=python3.12.
PYTHON ?= python3
BIN := .venv/bin
# Modules are compiled when first imported, and kept. The tests start many processes.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install kernels test lint bench clean

demo: .venv/has-app
	$(BIN)/apnea-monitor demo $(ARGS)

install: .venv/has-app

kernels: .venv/has-test
	$(BIN)/python -c 'from monitor.engine import warm_up; warm_up()'

# Many tests wait on a clock, so four workers suit two cores. The kernels are compiled once, before they start.
test: kernels
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 4 --dist worksteal $(ARGS)

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/has-test .venv/has-bench
	@test -n "$(DATA)" || { echo "error: name the folder of recordings, as in make bench DATA=~/physionet"; exit 2; }
	$(BIN)/python -m benchmarks $(DATA) $(ARGS)

clean:
	rm -rf .venv

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "error: this needs Python 3.11 or later. Name one, as in make demo PYTHON=python3.12")'
	@$(PYTHON) -m venv .venv || { rm -rf .venv; echo "error: Python could not make a virtual environment. On Debian or Ubuntu, install python3-venv."; exit 1; }

.venv/has-app: pyproject.toml | $(BIN)/pip
	@echo "Installing into .venv. This takes a minute or two, once."
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[$*]'
	@touch $@ .venv/has-app
