# Each target makes the environment that it needs. Only crosscheck needs R.
PYTHON ?= python3
PAPERS := lazar_meeden_nelson nelson_meeden meeden francisco_fuller little
RUN := .venv/bin/python

# Newer rpy2 cannot load an older R.
RPY2 = $(shell Rscript -e 'cat(if (getRversion() < "4.5") "rpy2==3.5.17" else "rpy2")')

.PHONY: demo test lint crosscheck papers bench reference

demo: .venv/.core
	$(RUN) examples/demo.py

test: .venv/.test
	$(RUN) -m pytest $(ARGS)

lint: .venv/.dev
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy

crosscheck: .venv/.r
	$(RUN) -m compat $(ARGS)

papers: .venv/.core
	@for paper in $(PAPERS); do $(RUN) -m replications.$$paper $(ARGS) || exit 1; done

bench: .venv/.bench $(if $(shell command -v Rscript),.venv/.r)
	$(RUN) -m benchmarks $(ARGS)

reference: .venv/.core
	$(RUN) -m docs.make_reference

.venv/.core: pyproject.toml
	$(PYTHON) -m venv .venv
	$(RUN) -m pip install --quiet --editable .
	@touch $@

.venv/.test .venv/.dev .venv/.bench: .venv/.%: .venv/.core
	$(RUN) -m pip install --quiet --editable ".[test,$*]"
	@touch $@

.venv/.r: .venv/.core
	@command -v Rscript >/dev/null || { echo "This needs R: see docs/checking-against-r.md."; exit 2; }
	$(RUN) -m pip install --quiet "$(RPY2)"
	@touch $@
