PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Most of what is installed is never imported. The rest is compiled once, on first use.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/pip install --quiet --no-compile

.PHONY: demo test lint

demo: $(VENV)/installed
	$(BIN)/python train.py digits --out runs/digits --overwrite
	$(BIN)/python compile.py runs/digits --out runs/digits-circuit --overwrite
	$(BIN)/python evaluate.py runs/digits-circuit digits

test: $(VENV)/tools
	$(BIN)/pytest -q -n auto --dist worksteal

lint: $(VENV)/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) -e .
	touch $@

$(VENV)/tools: pyproject.toml requirements.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) -r requirements.txt -e ".[dev]"
	touch $@
