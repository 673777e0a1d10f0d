PYTHON ?= python3
BIN := .venv/bin
# Let Python cache its bytecode, or each interpreter that the tests start would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-browser test-lowest site lint install bench docs kernels

# Train PPO briefly, then compare it with the shipped networks, JBSPO and the baselines.
demo: .venv/train-installed
	@run=runs/demo-$$(date +%Y%m%d-%H%M%S); set -x; \
	$(BIN)/bh-gym train --steps 60000 --out $$run && \
	$(BIN)/bh-gym compare --seeds 20 --agents generalist ppo-graph jbspo $$run marginal-greedy greedy-po greedy round-robin

test: .venv/dev-installed
	$(MAKE) --no-print-directory -j2 kernels lint site
	$(BIN)/pytest -q -n 2 --dist worksteal $(PYTEST_OPTIONS)

# These need Chromium: on Debian, apt-get install chromium.
test-browser: site .venv/browser-installed
	$(BIN)/pytest -q tests/browser/test_*.py $(PYTEST_OPTIONS)

site: .venv/dev-installed
	$(BIN)/python docs/site/gather.py
	$(BIN)/zensical build --clean --strict

kernels: .venv/dev-installed
	$(BIN)/python tests/warm_up.py

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy bh_gym

# The comparison with the last release comes first, since the other scripts take much longer.
bench: .venv/dev-installed
	for script in benchmarks/release.py $(filter-out %/release.py %/timing.py,$(wildcard benchmarks/*.py)); do \
		echo "== $$script"; $(BIN)/python $$script || exit 1; \
	done

docs: .venv/dev-installed
	$(BIN)/python tests/manual.py

install: .venv/dev-installed

# The tests, on the lowest version of each dependency that pyproject.toml allows. TORCH=torch==X spares its download.
test-lowest:
	$(PYTHON) -m venv .venv-lowest
	$(PYTHON) tests/lowest.py $(TORCH) > .venv-lowest/pins.txt
	.venv-lowest/bin/pip install -q -c .venv-lowest/pins.txt -e ".[dev]"
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-lowest/kernels .venv-lowest/bin/pytest -q -n 2 --dist worksteal $(PYTEST_OPTIONS)

# Torch goes in first and pinned, or pip would fetch whichever build is newest. Not every platform has that version.
.venv/%-installed: pyproject.toml
	test -d .venv || $(PYTHON) -m venv .venv
	$(BIN)/pip install -q torch==2.13.0 || $(BIN)/pip install -q torch
	$(BIN)/pip install -q -e ".[$*]"
	touch $@
