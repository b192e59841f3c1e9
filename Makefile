PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
# The matrices are tiny: threads only get in each other's way.
export OPENBLAS_NUM_THREADS = 1
export OMP_NUM_THREADS = 1

.PHONY: install demo test lint lock reference wheel-check bench services services-stop services-reset up down

install: $(READY)

$(READY): pyproject.toml requirements.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "pvwatch needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -r requirements.txt -e .
	$(BIN)/python -m compileall -q models streams
	touch $@

demo: $(READY)
	$(BIN)/pvwatch demo

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	$(BIN)/pytest --numprocesses 3 --dist loadfile

# The lock names versions only, so that it installs from whichever index a machine uses.
lock: $(READY)
	$(BIN)/uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 \
		--no-header --no-annotate --quiet --output-file requirements.txt

reference: $(READY)
	$(BIN)/python docs/make_reference.py

wheel-check: $(READY)
	bash tests/wheel_check.sh

# Needs R's nlme and the real plant data. One alone: make bench BENCHMARKS=soiling
BENCHMARKS ?= scorecard nlme replay accuracy alarms soiling washing wash_gains crew degradation availability diode readers scale crashes live
bench: $(READY)
	$(BIN)/uv pip install --quiet --python $(BIN)/python --constraints requirements.txt -e '.[bench]'
	for name in $(BENCHMARKS); do printf '\n## %s\n\n' $$name; $(BIN)/python -m benchmarks.$$name || exit; done

services: $(READY)
	$(BIN)/python deploy/services/services.py start

services-stop services-reset: $(READY)
	$(BIN)/python deploy/services/services.py $(@:services-%=%)

up: $(READY)
	$(BIN)/python deploy/make_secrets.py
	docker compose up --detach --build --wait

down:
	docker compose --profile demo --profile mqtt --profile weather down
