PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)/lowest
# A variable, because `call` would split its argument at the comma.
EXTRAS := dev,private
# Most of what is installed is never imported. The rest is compiled once, on first use.
unexport PYTHONDONTWRITEBYTECODE
# uv is several times as fast, but it reads none of pip's settings, such as a mirror.
install = $(BIN)/uv pip install --quiet --python $(BIN)/python $(1) \
	|| $(BIN)/pip install --quiet --no-compile $(1)

.PHONY: demo check quick test test-lowest lint

demo: $(VENV)/installed
	$(BIN)/python train.py digits --out runs/digits --overwrite
	$(BIN)/python compile.py runs/digits --out runs/digits-circuit --overwrite
	$(BIN)/python evaluate.py runs/digits-circuit digits

# Tests spend most of their time compiling, so later runs reuse the programs.
quick test: export JAX_COMPILATION_CACHE_DIR = $(abspath $(VENV))/programs

check: lint quick

quick: $(VENV)/tools
	$(BIN)/pytest -q -n auto --dist worksteal -m quick

test: $(VENV)/tools
	$(BIN)/pytest -q -n auto --dist worksteal $(TESTS)

# The same tests under the lowest versions that pyproject.toml allows.
test-lowest: | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct -e ".[tfds,private]"
	$(BIN)/uv pip install --quiet --python $(LOWEST) -e ".[dev]"
	$(LOWEST)/bin/pytest -q -n auto --dist worksteal

lint: $(VENV)/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet uv

$(VENV)/installed: pyproject.toml | $(BIN)/uv
	$(call install,-e .)
	touch $@

$(VENV)/tools: pyproject.toml requirements.txt | $(BIN)/uv
	$(call install,-r requirements.txt -e ".[$(EXTRAS)]")
	touch $@
