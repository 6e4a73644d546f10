PYTHON ?= python3
VENV ?= .venv
LOWEST ?= .venv-lowest
TESTS ?= -n auto --dist loadfile
# The layers, the public interface, the docstrings, and a first check of the core against exact values.
QUICK := tests/test_package.py tests/test_docstrings.py tests/test_checks.py tests/test_measures.py \
	tests/promises/test_interface.py tests/files tests/drivers/test_replay.py tests/drivers/test_result.py \
	tests/estimators/test_ipa.py tests/estimators/leibniz/test_fu_examples.py
BIN := $(VENV)/bin
# Byte-compiling every installed file would take longer than the rest of the install. So Python compiles what it
# imports, and must be free to keep the result.
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --editable
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test quick lowest format lint docs notebooks experiments benchmark gpu

demo: $(VENV)/.base
	$(BIN)/jaxqueue demo

test: $(VENV)/.test
	$(BIN)/python -m pytest -q -n auto --dist loadfile

quick: $(VENV)/.test
	$(BIN)/python -m pytest -q $(QUICK)

# The tests, or those in TESTS, with each dependency at the lowest version that pyproject.toml allows.
lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/python -m pytest -q $(TESTS)

format: $(VENV)/.lint
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright --pythonpath $(BIN)/python

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict

notebooks: $(VENV)/.test
	$(BIN)/python -m tests.test_notebooks

experiments: $(VENV)/.peers
	$(BIN)/python -m experiments

benchmark: $(VENV)/.peers
	$(BIN)/python -m experiments benchmark

# Check the estimators and the models against their exact values on a GPU, and then time them there.
gpu: $(VENV)/.cuda $(VENV)/.test $(VENV)/.peers
	JAX_PLATFORMS=cuda,cpu $(BIN)/python -m pytest -q tests/distributions tests/estimators tests/models tests/drivers
	JAX_PLATFORMS=cuda,cpu $(BIN)/python -m experiments benchmark

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	@touch $@

$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python tests/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --no-compile --constraint $(LOWEST)/constraints.txt --editable ".[test]"
	@touch $@

# One stamp for each extra in pyproject.toml.
$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[$*]"
	@touch $@
