PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint

demo: $(VENV)/installed
	$(BIN)/python train.py digits --out runs/digits --overwrite
	$(BIN)/python compile.py runs/digits --out runs/digits-circuit --overwrite
	$(BIN)/python evaluate.py runs/digits-circuit digits

test: $(VENV)/installed
	$(BIN)/pytest -q -n auto --dist worksteal

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(VENV)/installed: pyproject.toml requirements.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-compile -r requirements.txt -e ".[dev]"
	touch $@
