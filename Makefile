PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
LOWEST := .venv/lowest

.PHONY: run test test-laws test-bounds test-lowest test-chronos lint bench bench-scale pretrain

run: .venv/.has-core
	$(BIN)/nightcast run configs/example.toml

test: .venv/.has-test
	$(BIN)/nightcast warmup --this-processor
	$(BIN)/pytest --numprocesses auto --dist loadfile

test-laws: export NIGHTCAST_LAWS = wide
test-laws: .venv/.has-test
	$(BIN)/nightcast warmup
	$(BIN)/pytest --numprocesses auto --dist loadscope tests/laws

test-bounds: export NIGHTCAST_KERNELS = checked
test-bounds: .venv/.has-test
	$(BIN)/nightcast warmup
	$(BIN)/pytest tests/workflow/test_contract.py tests/workflow/fitting/test_hard_series.py \
		tests/numerics/test_kernel_edges.py

# To run a part: make test-lowest TESTS=tests/series
test-lowest: TESTS ?= --numprocesses auto --dist loadfile
test-lowest: $(LOWEST)/.has-test
	$(LOWEST)/bin/nightcast warmup
	$(LOWEST)/bin/pytest $(TESTS)

# It downloads Chronos-2's weights.
test-chronos: export NIGHTCAST_TEST_CHRONOS = 1
test-chronos: .venv/.has-test .venv/.has-chronos
	$(BIN)/pytest tests/workflow/chronos

lint: .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.has-bench
	$(BIN)/python benchmarks/peers.py
	$(BIN)/python benchmarks/races.py
	$(BIN)/python benchmarks/accuracy.py
	$(BIN)/python benchmarks/business.py
	$(BIN)/python benchmarks/domains.py chronos pretrained auto auto-with-chronos
	$(BIN)/python benchmarks/levels.py
	$(BIN)/python benchmarks/stock_outs.py
	$(BIN)/python benchmarks/cases.py
	$(BIN)/python benchmarks/nights.py
	$(BIN)/python benchmarks/steadiness.py
	$(BIN)/python benchmarks/orders.py

bench-scale: .venv/.has-bench
	$(BIN)/python benchmarks/features.py
	$(BIN)/python benchmarks/report.py
	$(BIN)/python benchmarks/database.py
	$(BIN)/python benchmarks/scale.py

pretrain: export OPENBLAS_NUM_THREADS = 1
pretrain: .venv/.has-pretrain
	$(BIN)/python -m pretraining

$(BIN)/python:
	$(PYTHON) -m venv .venv

# Each "name>=version" of pyproject.toml becomes the constraint name==version.
$(LOWEST)/.has-test: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	grep -oE '"[a-z][^" ]*>=[0-9.]+' pyproject.toml | sed -E 's/"|\[.*\]//g; s/>=/==/' > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/pins.txt --editable '.[test]'
	@touch $@

.venv/.has-core: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/.has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	@touch $@
