PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

INTEGRATIONS := .venv/integrations

.PHONY: install demo references docs test test-integrations

install: .venv/.installed

demo: .venv/.installed
	$(BIN)/eegdl train demo --out runs/demo
	$(BIN)/eegdl export runs/demo --out runs/demo.onnx

references: .venv/.installed-dev
	$(BIN)/python docs/generate_configuration.py
	$(BIN)/python docs/generate_reference.py

docs: .venv/.installed-dev
	$(BIN)/mkdocs build

test: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist loadfile

test-integrations: $(INTEGRATIONS)/.installed
	$(INTEGRATIONS)/bin/python -m pytest tests/integrations

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "eegdl needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing eegdl into .venv; the first time takes a few minutes."
	$(INSTALL) torch
	$(INSTALL) --editable .
	@touch $@

.venv/.installed-dev: .venv/.installed
	$(INSTALL) --editable '.[dev]'
	@touch $@

# An environment on top of .venv, with libraries that eegdl works with but does not depend on.
# torchaudio's compiled part needs CUDA; beside a CPU build of PyTorch, it runs without that part.
$(INTEGRATIONS)/.installed: .venv/.installed-dev
	$(BIN)/python -m venv --without-pip $(INTEGRATIONS)
	$(BIN)/python -c 'import site; print(f"import site; site.addsitedir({site.getsitepackages()[0]!r})")' \
		> "$$(echo $(INTEGRATIONS)/lib/python*/site-packages)/eegdl.pth"
	$(INTEGRATIONS)/bin/python -m pip install --quiet --constraint constraints.txt 'braindecode[hub]==1.8.1' captum==0.9.0
	$(INTEGRATIONS)/bin/python -c 'import torchaudio' 2>/dev/null || rm $(INTEGRATIONS)/lib/python*/site-packages/torchaudio/lib/*.so
	@touch $@
