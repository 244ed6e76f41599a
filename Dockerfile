# One image for the master, the workers and the one-shot services of docker-compose.yml.
# The apache/spark image has a Python that is too old for PySpark 4.3, and no NumPy.
FROM python:3.11-slim-bookworm

RUN apt-get update \
    && apt-get install --yes --no-install-recommends openjdk-17-jre-headless procps \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 spark \
    && install --directory --owner spark /data

WORKDIR /opt/kmpp
COPY pyproject.toml README.md LICENSE ./
COPY scripts/build_kernel.py scripts/
COPY kmpp_spark kmpp_spark
# The package's libraries stay, but the package itself goes: it is shipped by --py-files.
RUN pip install --no-cache-dir ".[test]" && pip uninstall --yes kmpp-spark

COPY . .
RUN python scripts/bundle.py dist

USER spark
ENV KMPP_MASTER_URL=spark://master:7077 KMPP_DATA_DIR=/data
