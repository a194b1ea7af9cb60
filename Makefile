VENV ?= .venv
PYTHON := $(VENV)/bin/python
SOURCES := pyproject.toml $(wildcard setup.py fusion/steinwatch_fusion/detectors/native/*.[ch] fusion/steinwatch_fusion/baseline/*.c)
INSTALLED := $(VENV)/.installed
READY := $(VENV)/.ready

.PHONY: demo test lint install

demo: $(INSTALLED)
	$(VENV)/bin/steinwatch demo

test: $(READY)
	$(PYTHON) -m pytest -q -n 4 --dist worksteal $(PYTEST)

lint: $(READY)
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) -m mypy
	$(VENV)/bin/lint-imports --no-cache --no-logo

install: $(READY)

$(PYTHON):
	python3 -m venv $(VENV)

# The demo needs only the base install.
$(INSTALLED): $(SOURCES) | $(PYTHON)
	$(PYTHON) -m pip install -q -e .
	touch $@

$(READY): $(SOURCES) | $(PYTHON)
	$(PYTHON) -m pip install -q -e '.[dev]'
	touch $@ $(INSTALLED)

include deploy/network.mk
