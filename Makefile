PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# These read public recordings from the folder in TCNET_RECORDINGS: see docs/real-cells.md.
ON_RECORDINGS := experiments/raphe_fits.py experiments/lgn_relay.py
SUMMARY := experiments/results_table.py
EXPERIMENTS := $(filter-out experiments/_% $(ON_RECORDINGS) $(SUMMARY),$(sort $(wildcard experiments/*.py)))
BENCHMARKS := reliability_map vector_limit accuracy standard_networks network loop measures scaling fitting scripts explain units parameter_sets
# A file's tests share builds and fixtures, so they stay on one worker. tests/scheduling.py orders the files.
PYTEST := $(BIN)/pytest -n auto --dist loadfile --no-loadscope-reorder
# Under PYTHONDONTWRITEBYTECODE, every process that a run starts would compile the package anew.
BYTECODE := $(BIN)/python -m compileall -q -j 0 tcnet

.PHONY: demo test test-slow test-all lint docs experiments experiments-short bench

demo: $(VENV)/.with-base
	$(BIN)/tcnet sweep thalamocortical --set I_app=-1 \
		--vary g_L=0:0.67:12 --vary g_syn=0.01:3:12 --poisson 70Hz --dead-time 5ms \
		--measure schreiber_driven --measure mainen --measure isi_correlation \
		--measure isi_reliability --trials 30 --duration 5s --out results/demo --overwrite

test: $(VENV)/.with-dev
	$(BYTECODE)
	$(PYTEST)

test-slow: $(VENV)/.with-dev
	$(BYTECODE)
	$(PYTEST) -m slow

test-all: $(VENV)/.with-dev
	$(BYTECODE)
	$(PYTEST) -m ""

lint: $(VENV)/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.with-docs
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet docs docs/_build
	@echo "Open docs/_build/index.html"

experiments: $(VENV)/.with-base
	set -e; for script in $(EXPERIMENTS); do echo $$script; $(BIN)/python $$script; done
ifneq ($(TCNET_RECORDINGS),)
	$(BIN)/python experiments/raphe_fits.py "$(TCNET_RECORDINGS)/raphe"
	$(BIN)/python experiments/lgn_relay.py "$(TCNET_RECORDINGS)/lgn"
else
	@echo "Left out $(ON_RECORDINGS): set TCNET_RECORDINGS to run them."
endif
	$(BIN)/python $(SUMMARY)
	$(BIN)/python docs/tools/gallery.py

# Every script on few trials, in a folder that is thrown away: the numbers mean nothing.
experiments-short: $(VENV)/.with-base
	$(BYTECODE)
	set -e; scratch=$$(mktemp -d); trap 'rm -rf "$$scratch"' EXIT; cd "$$scratch"; \
	export OPENBLAS_NUM_THREADS=1 TCNET_SHORT=1 TCNET_CACHE="$${TCNET_CACHE:-$(CURDIR)/.build_cache}"; \
	{ printf '"%s"\n' $(foreach script,$(EXPERIMENTS),"$(abspath $(script))"); \
	$(if $(TCNET_RECORDINGS),$(foreach script,$(ON_RECORDINGS), \
		echo '"$(abspath $(script))" "$(abspath $(TCNET_RECORDINGS))"';)) } \
		| xargs -t -L1 -P2 "$(abspath $(BIN))/python" >/dev/null; \
	"$(abspath $(BIN))/python" "$(abspath $(SUMMARY))" >/dev/null

bench: $(VENV)/.with-bench
	$(BYTECODE)
	set -e; for name in $(BENCHMARKS); do echo $$name; $(BIN)/python benchmarks/$$name.py; done

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"tcnet needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".$(if $(filter base,$*),,[$*])"
	@touch $@
