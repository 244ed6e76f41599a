# One image for the master, the workers and the one-shot services of docker-compose.yml.
# The apache/spark image has a Python that is too old for PySpark 4.3, and no NumPy.
# The base must be a Debian 12. cluster/make-base makes one where no registry can be reached.
ARG BASE=debian:bookworm-slim
FROM $BASE

RUN apt-get update \
    && apt-get install --yes --no-install-recommends \
        ca-certificates openjdk-17-jre-headless procps python3.11-venv \
    && rm -rf /var/lib/apt/lists/* \
    && python3.11 -m venv /opt/python \
    && useradd --create-home --uid 1000 spark \
    && install --directory --owner spark /data
ENV PATH=/opt/python/bin:$PATH

# The libraries come first, so that a change to the code does not install PySpark again.
WORKDIR /opt/kmpp
COPY pyproject.toml cluster/requirements.py ./
RUN python requirements.py test zip > requirements.txt
RUN pip install --no-cache-dir --requirement requirements.txt

# Building the wheel compiles the kernel. The package is not installed: --py-files ships it.
COPY . .
RUN pip wheel --no-cache-dir --no-deps --wheel-dir dist .
RUN python scripts/bundle.py dist

USER spark
ENV KMPP_MASTER_URL=spark://master:7077 KMPP_DATA_DIR=/data
