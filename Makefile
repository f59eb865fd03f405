# Each target installs what it needs into .venv. Pass arguments with ARGS, as in
#   make run ARGS="problem=rastrigin K=8"

SUPPORTED = import sys; sys.exit(not (3, 10) <= sys.version_info < (3, 14))
PYTHON ?= $(shell for p in python3 python3.13 python3.12 python3.11 python3.10 python; do \
	$$p -c '$(SUPPORTED)' 2>/dev/null && echo $$p && break; done)
VENV ?= .venv
OUT ?= build/api
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e

EXTRAS_dev = [dev,docs,nvrtc,bbob,cec]
EXTRAS_docs = [docs]
EXTRAS_torch = [torch]
EXTRAS_bench = [bench,nvrtc$(shell command -v nvidia-smi >/dev/null && echo ,bench-cuda)]
EXTRAS_studies = [bench,nvrtc,bbob,cec]

.PHONY: run dashboard test test-slow test-oldest check docs bench study

run: $(VENV)/.with-core
	$(BIN)/islands $(ARGS)

dashboard: $(VENV)/.with-core
	$(BIN)/islands dashboard $(ARGS)

# Many tests wait for other processes, so three workers fill two cores.
PYTEST = $(BIN)/python -m pytest --numprocesses=3 --dist=loadfile --no-loadscope-reorder

test: $(VENV)/.with-dev
	$(PYTEST) -m 'not slow' $(ARGS)

test-slow: $(VENV)/.with-dev $(VENV)/optuna-sweeper
	$(PYTEST) -m slow $(ARGS)

# The tests on the oldest versions that pyproject.toml allows. They need python3.10, or OLDEST=PATH.
OLDEST ?= python3.10
test-oldest:
	$(OLDEST) -m venv $(VENV)-oldest
	$(VENV)-oldest/bin/python -m pip install --quiet -e '.$(EXTRAS_dev)' \
		'numpy==2.0.*' 'scipy==1.13.*' 'ray==2.55.*' 'numba==0.67.*'
	$(subst $(BIN),$(VENV)-oldest/bin,$(PYTEST)) $(or $(ARGS),-m 'not slow')

check: $(VENV)/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The API reference, from the docstrings, in build/api/index.html.
docs: $(VENV)/.with-docs
	$(BIN)/python -m pdoc --docformat google --no-show-source --output-directory $(OUT) islands islands.problems

bench: $(VENV)/.with-bench
	$(BIN)/python -m experiments.bench $(ARGS)

study: $(VENV)/.with-studies
	$(BIN)/python -m experiments $(ARGS)

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "islands needs Python 3.10 to 3.13; set PYTHON=..."; exit 1; }
	$(PYTHON) -m venv $(VENV)

# Hydra's Optuna sweeper needs Optuna 2, so it gets a folder that only its test looks in.
$(VENV)/optuna-sweeper: | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps --target $@ \
		'hydra-optuna-sweeper==1.3.*' 'optuna==2.10.*' cmaes colorlog tqdm

$(VENV)/.with-%: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into $(VENV); the first time takes a minute or two."
	$(INSTALL) '.$(EXTRAS_$*)'
	@touch $@
