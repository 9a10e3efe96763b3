PYTHON ?= python3
VENV ?= .venv
export PATH := $(abspath $(VENV))/bin:$(PATH)

.PHONY: install test lint benchmark

install: $(VENV)/.installed $(VENV)/.kernels

$(VENV)/.installed: pyproject.toml
	test -x $(VENV)/bin/python || $(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet --editable ".[dev]"
	touch $@

# numba notices an edit to a kernel's own file, but not to a helper that the kernel calls.
$(VENV)/.kernels: $(wildcard spstay/detectors/*.py spstay/detectors/*/*.py) | $(VENV)/.installed
	find spstay -name '*.nb[ic]' -delete
	touch $@

test: install
	$(VENV)/bin/python -m pytest $(ARGS)

lint: install
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

benchmark: install
	$(VENV)/bin/spstay benchmark $(ARGS)
