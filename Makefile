PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-slow long-trainings lint docs check-wheel check-lowest check-newest

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

demo: install
	mkdir -p results
	$(BIN)/jaxomni example shop > results/shop.toml
	$(BIN)/jaxomni run results/shop.toml --out results/demo

test: install
	$(BIN)/python -m pytest -q -n 2 --dist loadfile -m "not slow"

test-slow: install
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m "slow and not long" --durations 10 $(TESTS)

long-trainings: install
	$(BIN)/python -m pytest -q -n 2 experiments/long_trainings.py
	$(BIN)/python -m pytest -q -n 2 -m long

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: install
	$(BIN)/mkdocs build

check-wheel check-lowest check-newest:
	PYTHON=$(PYTHON) bash .ci/$@
