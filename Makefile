# Each target sets up what it needs in .venv. It takes only Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow test-floors lint docs gallery figures benchmarks

demo: .venv/base
	$(BIN)/spmpc demo --out demo-output

figures: .venv/with-energy
	$(BIN)/python -m paper_figures --paper all --out figures $(if $(DATA),--data $(DATA),--days 3)

test: .venv/with-test .venv/tried-exact
	$(BIN)/python -m pytest -n auto --maxprocesses 4 -m "not slow"

test-slow: .venv/with-test .venv/tried-exact .venv/tried-ampyc
	$(BIN)/python -m pytest -n auto --maxprocesses 4 -m slow

test-floors:
	$(PYTHON) .ci/floors.py

lint: .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/with-docs
	$(BIN)/python -m mkdocs build --strict

gallery: .venv/base
	$(BIN)/python -m manual.gallery

benchmarks: .venv/with-benchmarks
	for name in sets simulation replay reading mpc output pypsa_site scaling; do $(BIN)/python -m benchmarks.$$name || exit; done
	for name in spending microgrids reserve; do $(BIN)/python -m benchmarks.$$name $(DATA) || exit; done

# pycddlib builds only where its headers are. Without it, its tests skip and say why.
.venv/tried-exact: .venv/with-test
	$(BIN)/python -m pip install --quiet --editable ".[exact]" >/dev/null 2>&1 || true
	touch $@

# ampyc is a judge of the schemes. The notebooks and windows that it asks for are not needed.
.venv/tried-ampyc: .venv/with-test
	$(BIN)/python -m pip install --quiet --no-deps ampyc==0.0.3 casadi >/dev/null 2>&1 || true
	touch $@

.venv/base: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/with-%: .venv/base
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
