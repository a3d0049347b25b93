# Each target sets up .venv itself. Choose the interpreter with, for example, `make demo PYTHON=python3.12`.

PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest
SAMPLE := sample_data/binary_DM50.00

.PHONY: help install demo test test-quick test-lowest lint sample clean

help:
	@echo "make install      set up .venv, with the programs in .venv/bin"
	@echo "make demo         search the sample series, into demo/"
	@echo "make test         run the tests (pass pytest's flags in ARGS)"
	@echo "make test-quick   those that are not marked slow, in about a minute"
	@echo "make test-lowest  all of them, on the lowest versions that setup.cfg allows; needs Python 3.11"
	@echo "make lint         run ruff and mypy, and check the layers of imports"
	@echo "make sample       write the sample series again"
	@echo "make clean        remove demo/ and what builds leave, but no environment"

install: .venv/.installed

demo: .venv/.installed
	$(BIN)/hmmsearch -outdir demo $(SAMPLE).dat
	@echo
	@echo "The plots are in $$(pwd)/demo:"
	@ls -1 demo/*.png

test: .venv/.installed-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 $(ARGS)

test-quick: .venv/.installed-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 -m "not slow" $(ARGS)

test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/python -m pytest -n auto --maxprocesses 4 $(ARGS)

lint: .venv/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy presto_hmm
	$(BIN)/lint-imports --no-cache

sample: .venv/.installed
	PATH="$$(pwd)/$(BIN):$$PATH" sh sample_data/make_sample.sh

clean:
	rm -rf demo build dist .mypy_cache .pytest_cache .ruff_cache

# pip is the target, as a `venv` that fails for want of ensurepip still leaves its python behind.
$(BIN)/pip $(LOWEST)/bin/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("presto_hmm needs Python 3.11 or later: name one, as in make demo PYTHON=python3.11")'
	$(PYTHON) -m venv $(@:/bin/pip=)

.venv/.installed: setup.cfg pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	$(BIN)/python -m compileall -q presto_hmm
	@touch $@

.venv/.installed-test: setup.cfg pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[test]'
	$(BIN)/python -m compileall -q presto_hmm
	@touch $@ .venv/.installed

# Each `name>=version` of setup.cfg becomes `name==version`
$(LOWEST)/.installed: setup.cfg pyproject.toml | $(LOWEST)/bin/pip
	sed -En 's/^ +([A-Za-z0-9_-]+)(\[.*\])?>=/\1==/p' setup.cfg >$(LOWEST)/lowest.txt
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check --constraint $(LOWEST)/lowest.txt --editable '.[test]'
	@touch $@
