# Everything is installed into .venv, and nothing outside this folder is changed.
PYTHON ?= python3
VENV := .venv
FLOORS := .venv-floors
MICROMAMBA ?= micromamba
AIRFLOW := .venv-airflow
PLATFORMS := .venv-platforms
ARM := .venv-arm
CLIENT := .venv-client
# An install compiles the kernel.
BUILD := pyproject.toml scripts/build_kernel.py kmpp_spark/core/kernel/kernel.c
MVN ?= mvn
# Runs a program of a virtual environment, with a Java from pip if the machine has none.
RUN := scripts/with-java $(VENV)
# Each worker has a Spark of its own. One alone leaves a core idle while it plans its small jobs.
WORKERS := -n 2 --dist loadfile

.PHONY: demo test lint format connect-test client-test floors-test standalone-test \
	platform-test kernel-test airflow-test cluster-test bench bench-quick bench-files reproduce options dist clean

demo: $(VENV)/.installed
	$(VENV)/bin/python examples/demo_data.py out/wine.csv
	$(RUN) kmpp fit out/wine.csv --k 3 --standardize --output out/demo --overwrite

test: $(VENV)/.installed
	$(RUN) pytest $(WORKERS) -m "not slow" $(ARGS)

lint: $(VENV)/.installed
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

format: $(VENV)/.installed
	$(VENV)/bin/ruff check --fix .
	$(VENV)/bin/ruff format .

connect-test: $(VENV)/.installed
	$(RUN) pytest $(WORKERS) --connect -m "portable and not jvm and not slow" $(ARGS)

client-test: $(VENV)/.installed $(CLIENT)/.installed
	$(RUN) pytest tests/client/check_client.py $(ARGS)

floors-test: $(FLOORS)/.installed
	JAVA_HOME=$(CURDIR)/$(FLOORS) scripts/with-java $(FLOORS) \
		pytest $(WORKERS) -m "(portable or library) and not slow and not statistical" $(ARGS)

standalone-test: dist
	$(RUN) pytest -m slow $(ARGS)

platform-test: $(PLATFORMS)/.installed dist
	scripts/with-java $(PLATFORMS) pytest tests/platforms $(ARGS)

kernel-test: $(VENV)/.installed $(ARM)/.installed
	$(VENV)/bin/pytest --noconftest tests/targets/check_targets.py $(ARGS)
	KMPP_KERNEL=numpy $(RUN) pytest $(WORKERS) -m "library and not slow and not statistical" $(ARGS)

airflow-test: $(AIRFLOW)/.installed
	$(AIRFLOW)/bin/pytest --noconftest -o filterwarnings= tests/examples/check_airflow.py

cluster-test:
	cluster/test-containers

bench: $(VENV)/.bench
	$(RUN) python -m benchmarks $(ARGS)

bench-quick: $(VENV)/.bench
	$(RUN) python -m benchmarks --quick $(ARGS)

bench-files: $(PLATFORMS)/.installed
	SPARK_LOCAL_IP=127.0.0.1 scripts/with-java $(PLATFORMS) python -m benchmarks.many_files $(ARGS)

reproduce: $(VENV)/.installed
	$(VENV)/bin/python -m benchmarks.reproduce $(ARGS)

options: $(VENV)/.installed
	$(VENV)/bin/python scripts/option_reference.py > docs/options.md
	$(VENV)/bin/python scripts/param_types.py > kmpp_spark/ml/accessors.pyi

dist: $(VENV)/.installed
	$(VENV)/bin/python scripts/bundle.py dist
	$(VENV)/bin/python -m build --wheel --outdir dist . > /dev/null

clean:
	rm -rf build dist out $(VENV) $(FLOORS) $(AIRFLOW) $(PLATFORMS) $(ARM) $(CLIENT) .venv-python
	rm -f kmpp_spark/core/kernel/*.so

$(VENV)/.installed: $(BUILD)
	test -d $(VENV) || $(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@

$(VENV)/.bench: $(VENV)/.installed
	$(VENV)/bin/pip install --quiet --disable-pip-version-check --editable ".[bench]"
	touch $@

# The old libraries go in first, as on a hosted runtime, to show that installing changes none.
$(FLOORS)/.installed: $(BUILD) conf/floors.txt
	rm -rf $(FLOORS)
	$(MICROMAMBA) create --yes --quiet --prefix $(CURDIR)/$(FLOORS) --override-channels \
		--channel conda-forge python=3.10 openjdk=8 pip
	$(FLOORS)/bin/pip install --quiet --disable-pip-version-check --requirement conf/floors.txt
	$(FLOORS)/bin/pip install --quiet --disable-pip-version-check --editable .
	$(FLOORS)/bin/pip install --no-index --quiet --requirement conf/floors.txt
	$(FLOORS)/bin/pip install --quiet --disable-pip-version-check --editable ".[test]" \
		--constraint conf/floors.txt
	touch $@

# As docs/cluster.md tells users to install it: with every library but pyspark.
# The client is the newest that Sail takes.
$(CLIENT)/.installed: $(VENV)/.installed
	rm -rf $(CLIENT)
	$(PYTHON) -m venv $(CLIENT)
	$(CLIENT)/bin/pip install --quiet --disable-pip-version-check --no-deps --editable .
	$(CLIENT)/bin/pip install --quiet --disable-pip-version-check --no-warn-conflicts \
		"pyspark-client==4.2.*" "pysail==0.7.*" --requirement conf/client.txt
	touch $@

# The newest Spark for which both Delta and Iceberg have a runtime.
$(PLATFORMS)/.installed: $(BUILD) conf/platform-jars.xml
	rm -rf $(PLATFORMS)
	$(PYTHON) -m venv $(PLATFORMS)
	$(PLATFORMS)/bin/pip install --quiet --disable-pip-version-check --editable ".[test]" \
		pyspark==4.1.4
	$(MICROMAMBA) create --yes --quiet --prefix $(CURDIR)/$(PLATFORMS)/seaweedfs \
		--override-channels --channel conda-forge seaweedfs=4.18
	$(MVN) --quiet --batch-mode --file conf/platform-jars.xml dependency:copy-dependencies \
		-DoutputDirectory=$(CURDIR)/$(PLATFORMS)/jars
	touch $@

# A Python for ARM, which QEMU runs.
$(ARM)/.installed: | $(VENV)/.installed
	rm -rf $(ARM)
	$(MICROMAMBA) create --yes --quiet --prefix $(CURDIR)/$(ARM) --platform linux-aarch64 \
		--override-channels --channel conda-forge python=3.12
	$(VENV)/bin/pip install --quiet --disable-pip-version-check --no-compile --upgrade \
		--only-binary :all: --platform manylinux_2_28_aarch64 --python-version 3.12 \
		--target $(ARM)/lib/python3.12/site-packages numpy scipy pytest
	touch $@

# uv, as pip's resolver takes many minutes over Airflow's libraries.
$(AIRFLOW)/.installed:
	$(PYTHON) -m venv $(AIRFLOW)
	$(AIRFLOW)/bin/pip install --quiet --disable-pip-version-check uv
	$(AIRFLOW)/bin/uv pip install --quiet --python $(AIRFLOW) pytest "apache-airflow>=3.1,<4"
	touch $@
