PYTHON ?= python3
# CUDA 13 drops V100 and older cards. For a driver that needs it: make run CUDA=cuda13
CUDA ?= cuda12
BIN := .venv/bin

.PHONY: run test lint peers

run: .venv/$(CUDA).installed
	$(BIN)/gpulbm pulse

test: .venv/$(CUDA).installed .venv/test.installed
	$(BIN)/pytest -n auto --maxprocesses 8

lint: .venv/test.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

peers: .venv/peers.installed
	$(BIN)/python -m bench.compare rates

.venv/%.installed: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
