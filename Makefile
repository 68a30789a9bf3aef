PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-system test-pytorch test-engines test-containers test-schedulers test-all lint bench clean

demo: .venv/installed
	$(BIN)/ohmesh run small-world:20,76 --method drk-normalized

test: .venv/installed-test
	$(BIN)/pytest -n 3 --dist worksteal -m 'not system and not containers and not schedulers and not pytorch and not slow'

# Two at a time: many of them fill the processors, and others measure time.
test-system: .venv/installed-test .venv/installed-libraries .venv/pandapower
	$(BIN)/pytest -n 2 --dist worksteal -m 'system and not containers and not slow'
	PYTHONPATH=.venv/pandapower $(BIN)/pytest -m system -k pandapower \
		tests/topologies/test_library_objects.py tests/launcher/jobs/test_power_flow_libraries.py

# PyTorch is large, so it has an environment of its own. Without it these tests fail.
test-pytorch: build/pytorch/installed
	OHMESH_REQUIRE_PYTORCH=1 build/pytorch/bin/python -m pytest tests/launcher/backends/test_pytorch.py

test-engines: .venv/installed-test
	$(BIN)/pytest -m smoke

# One at a time: they share the engine, and check all that it holds.
test-containers: .venv/installed-test
	$(BIN)/pytest -m 'containers and not slow'

# One at a time too: they start a Kubernetes and a Slurm, which fill the processors.
test-schedulers: .venv/installed-test
	$(BIN)/pytest -m 'schedulers and not slow'

test-all: test test-system test-pytorch test-containers test-schedulers
	$(BIN)/pytest -m slow

# mypy needs the source folders under the one name that they are installed as.
lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p .venv/typed/ohmesh
	for part in package/*.py agents inputs launcher topologies; do ln -sfn ../../../$$part .venv/typed/ohmesh/; done
	MYPYPATH=.venv/typed $(BIN)/mypy --strict -p ohmesh

# DISROPT is optional, and gets an environment of its own. tvopt's own requirements are not needed.
bench: .venv/installed-test .venv/installed-bench .venv/installed-libraries .venv/pandapower
	if command -v mpirun >/dev/null && ! test -e .venv/peer/installed; then \
		$(PYTHON) -m venv .venv/peer && .venv/peer/bin/pip install --quiet disropt mpi4py \
		&& touch .venv/peer/installed; fi
	$(BIN)/pip install --quiet --no-deps tvopt
	$(BIN)/python benchmarks/run.py
	$(BIN)/python benchmarks/reading.py

clean:
	rm -rf .venv build dist *.egg-info .mypy_cache .pytest_cache .ruff_cache

.venv/installed: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@ .venv/installed

build/pytorch/installed: pyproject.toml
	.ci/pytorch $(@D)
	$(@D)/bin/python -m pip install --quiet --editable '.[torch]' pytest pytest-timeout
	touch $@

# pandapower needs an older pandas than the other tests, so it gets a folder of its own.
.venv/pandapower: .venv/installed-test
	rm -rf $@ $@.part
	$(BIN)/pip install --quiet --target $@.part pandapower
	mv $@.part $@
