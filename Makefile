# Each target makes the environment that it needs. Only crosscheck needs R.
PYTHON ?= python3
PAPERS := lazar_meeden_nelson nelson_meeden meeden francisco_fuller little
RUN := .venv/bin/python

.PHONY: demo test lowest lines laws lint crosscheck papers bench coverage docs outputs

demo: .venv/.core
	$(RUN) examples/demo.py

test: .venv/.test
	OPENBLAS_NUM_THREADS=1 $(RUN) -m pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal $(ARGS)

# The manual and a quick part of the tests, on the lowest versions that pyproject.toml allows.
QUICK := tests/test_docs.py tests/design tests/results tests/weighting/test_steps.py \
	tests/models/test_models.py tests/formulas/test_formulas.py
lowest:
	$(PYTHON) -m venv --clear build/lowest
	grep -Eo '"[a-z0-9-]+>=[0-9.]+"' pyproject.toml | tr -d '"' | sed 's/>=/==/' > build/lowest/versions.txt
	build/lowest/bin/python -m pip install --quiet --constraint build/lowest/versions.txt --editable ".[test]"
	OPENBLAS_NUM_THREADS=1 build/lowest/bin/python -m pytest --quiet --numprocesses=2 $(QUICK) $(ARGS)

lines: .venv/.dev
	$(MAKE) test ARGS="--cov=polyapost_py --cov-report=term-missing:skip-covered $(ARGS)"

laws: .venv/.test
	$(MAKE) test ARGS="tests/laws tests/reference --hypothesis-profile=long $(ARGS)"

lint: .venv/.dev
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy

crosscheck: .venv/.test .venv/.r
	$(RUN) -m compat $(ARGS)

papers: .venv/.core
	@for paper in $(PAPERS); do $(RUN) -m replications.$$paper $(ARGS) || exit 1; done

bench: .venv/.bench $(if $(shell command -v Rscript),.venv/.r)
	$(RUN) -m benchmarks $(ARGS)

coverage: .venv/.test
	OPENBLAS_NUM_THREADS=1 $(RUN) -m scoreboard $(ARGS)

docs: .venv/.docs
	$(RUN) -m sphinx --conf-dir docs --doctree-dir build/doctrees --fail-on-warning --quiet . site

outputs: .venv/.docs
	$(RUN) -m docs.outputs $(ARGS)

.venv/.core: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 10) and "This needs Python 3.10 or later; name one with PYTHON=.")'
	@$(RUN) -c 'import sys; sys.exit(sys.version_info < (3, 10))' 2>/dev/null || $(PYTHON) -m venv --clear .venv
	$(RUN) -m pip install --quiet --editable .
	@touch $@

.venv/.test .venv/.dev .venv/.bench .venv/.docs: .venv/.%: .venv/.core
	$(RUN) -m pip install --quiet --editable ".[test,$*]"
	@touch $@

.venv/.r: .venv/.core
	@command -v Rscript >/dev/null || { echo "This needs R: see docs/checking-against-r.md."; exit 2; }
	$(RUN) -m pip install --quiet --editable ".[$$(Rscript -e 'cat(if (getRversion() < "4.5") "old-r" else "r")')]"
	@touch $@
