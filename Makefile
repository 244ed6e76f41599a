# Everything is installed into .venv, and nothing outside this folder is changed.
PYTHON ?= python3
VENV := .venv
OLD_SPARK := .venv-spark3.5
# As on a cluster of that age.
OLD_PINS := "numpy<2" "pyarrow==17.*" "scipy<1.17"
AIRFLOW := .venv-airflow
# Runs a program of a virtual environment, with a Java from pip if the machine has none.
RUN := scripts/with-java $(VENV)

.PHONY: demo test lint format connect-test spark35-test standalone-test airflow-test \
	cluster-test bench bench-quick reproduce options dist clean

demo: $(VENV)/.installed
	$(VENV)/bin/python examples/demo_data.py out/wine.csv
	$(RUN) kmpp fit out/wine.csv --k 3 --standardize --output out/demo --overwrite

test: $(VENV)/.installed
	$(RUN) pytest -m "not slow" $(ARGS)

lint: $(VENV)/.installed
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

format: $(VENV)/.installed
	$(VENV)/bin/ruff check --fix .
	$(VENV)/bin/ruff format .

connect-test: $(VENV)/.installed
	$(RUN) pytest --connect -m "portable and not jvm and not slow" $(ARGS)

spark35-test: $(OLD_SPARK)/.installed
	scripts/with-java $(OLD_SPARK) pytest -m "portable and not slow" $(ARGS)

standalone-test: dist
	$(RUN) pytest -m slow $(ARGS)

airflow-test: $(AIRFLOW)/.installed
	$(AIRFLOW)/bin/pytest --noconftest -o filterwarnings= tests/examples/check_airflow.py

cluster-test:
	docker compose build
	docker compose run --rm demo && docker compose run --rm tests; \
		status=$$?; docker compose down; exit $$status

bench: $(VENV)/.bench
	$(RUN) python -m benchmarks $(ARGS)

bench-quick: $(VENV)/.bench
	$(RUN) python -m benchmarks --quick $(ARGS)

reproduce: $(VENV)/.installed
	$(VENV)/bin/python -m benchmarks.reproduce $(ARGS)

options: $(VENV)/.installed
	$(VENV)/bin/python scripts/option_reference.py > docs/options.md

dist: $(VENV)/.installed
	$(VENV)/bin/python scripts/bundle.py dist
	$(VENV)/bin/python -m build --wheel --outdir dist . > /dev/null

clean:
	rm -rf build dist out $(VENV) $(OLD_SPARK) $(AIRFLOW)

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@

$(VENV)/.bench: $(VENV)/.installed
	$(VENV)/bin/pip install --quiet --disable-pip-version-check --editable ".[bench]"
	touch $@

# PySpark goes in first, as on a cluster, to show that installing the package leaves it alone.
$(OLD_SPARK)/.installed: pyproject.toml
	$(PYTHON) -m venv $(OLD_SPARK)
	$(OLD_SPARK)/bin/pip install --quiet --disable-pip-version-check "pyspark==3.5.*" $(OLD_PINS)
	$(OLD_SPARK)/bin/pip install --quiet --disable-pip-version-check --editable ".[test]" $(OLD_PINS)
	$(OLD_SPARK)/bin/python -c "import pyspark; assert pyspark.__version__.startswith('3.5.')"
	touch $@

# uv, as pip's resolver takes many minutes over Airflow's libraries.
$(AIRFLOW)/.installed:
	$(PYTHON) -m venv $(AIRFLOW)
	$(AIRFLOW)/bin/pip install --quiet --disable-pip-version-check uv
	$(AIRFLOW)/bin/uv pip install --quiet --python $(AIRFLOW) pytest "apache-airflow>=3.1,<4"
	touch $@
