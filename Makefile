PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

.PHONY: install demo test lint bench services services-stop services-reset up down

install: $(READY)

$(READY): pyproject.toml requirements.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "pvwatch needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -r requirements.txt -e .
	touch $@

demo: $(READY)
	$(BIN)/pvwatch demo

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	$(BIN)/pytest

services: $(READY)
	$(BIN)/python deploy/services/services.py start

services-stop services-reset: $(READY)
	$(BIN)/python deploy/services/services.py $(@:services-%=%)

up: $(READY)
	$(BIN)/python deploy/make_secrets.py
	docker compose up --detach --build --wait

down:
	docker compose --profile demo down
