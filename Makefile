# `make demo` runs the main job and `make test` the tests. Each sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
# Modules are compiled at their first import, and not all at installation. Many tests start Python anew and need the bytecode.
unexport PYTHONDONTWRITEBYTECODE
PYTEST := -m pytest -n auto --maxprocesses 4 --dist loadfile

.PHONY: demo test test-long lint test-oldest benchmark clean

demo: .venv/engine
	$(BIN)/autovoi demo -o demo-output --overwrite $(ARGS)

test: .venv/tools
	@sh .ci/system-packages
	$(BIN)/python $(PYTEST) $(ARGS)

# Accuracy and size on whole brains.
test-long: .venv/tools
	@sh .ci/system-packages
	$(BIN)/python $(PYTEST) -m long $(ARGS)

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The engine's tests on the oldest libraries that pyproject.toml admits. Slicer 5.10 has that numpy and scipy.
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	sed '/^test = /,$$d' pyproject.toml | grep -oE '[A-Za-z0-9]+>=[0-9.]+"' | sed 's/>=/==/; s/"/.*/' > .venv-oldest/oldest.txt
	.venv-oldest/bin/python -m pip install -q -c .venv-oldest/oldest.txt -e ".[batch,dicom]" dipy hypothesis pytest pytest-xdist
	.venv-oldest/bin/python $(PYTEST) Testing/engine $(ARGS)

benchmark: .venv/tools
	@sh .ci/system-packages
	$(BIN)/python benchmarks/run.py $(ARGS)

.venv/engine: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || { echo "Python's venv module is missing. On Debian or Ubuntu: sudo apt-get install python3-venv"; exit 1; }
	$(BIN)/python -m pip install -q --no-compile -e .
	@touch $@

.venv/tools: .venv/engine
	$(BIN)/python -m pip install -q --no-compile -e ".[test]"
	@touch $@

clean:
	rm -rf .venv .venv-oldest build dist demo-output
