VENV ?= .venv
PYTHON := $(VENV)/bin/python
SOURCES := pyproject.toml $(wildcard setup.py fusion/steinwatch_fusion/*/native/*.[ch] fusion/steinwatch_fusion/*/*.c)
INSTALLED := $(VENV)/.installed
READY := $(VENV)/.ready
RELEASED := $(addprefix $(VENV)/released-,abe9a5b 11fc281)

.PHONY: demo test test-slow lint install

demo: $(INSTALLED)
	$(VENV)/bin/steinwatch demo

test: $(READY) $(RELEASED)
	$(PYTHON) -m pytest -q -n 4 --dist worksteal -m 'not slow' $(PYTEST)

test-slow: $(READY) $(RELEASED)
	$(PYTHON) -m pytest -q -n 3 --dist worksteal -m slow $(PYTEST)

lint: $(READY)
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) -m mypy
	$(VENV)/bin/lint-imports --no-cache --no-logo

install: $(READY) $(RELEASED)

$(PYTHON):
	python3 -m venv $(VENV)

# The demo needs only the base install.
$(INSTALLED): $(SOURCES) | $(PYTHON)
	$(PYTHON) -m pip install -q -e .
	touch $@

$(READY): $(SOURCES) | $(PYTHON)
	$(PYTHON) -m pip install -q -e '.[dev]'
	touch $@ $(INSTALLED)

# Each release, for the upgrade test. A copy of the source without its history goes without.
$(VENV)/released-%: | $(READY)
	if git cat-file -e $* 2>/dev/null; then rm -rf $@.source $@.partial && mkdir $@.source && \
	    git archive $* | tar -x -C $@.source && \
	    $(PYTHON) -m pip install -q --no-deps --target $@.partial $@.source && \
	    rm -rf $@.source && mv $@.partial $@; fi

include deploy/network.mk
