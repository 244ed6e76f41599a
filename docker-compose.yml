# A Spark standalone cluster on one machine. `make cluster-test` runs the demo and the tests on it.
# Spark has no authentication here, so ports are published on loopback alone.

x-node: &node
  image: kmpp-spark-local
  pull_policy: never
  init: true
  volumes:
    - data:/data

x-health: &health
  interval: 5s
  timeout: 5s
  retries: 24
  start_period: 10s

x-worker: &worker
  <<: *node
  command: ["cluster/worker"]
  depends_on:
    master:
      condition: service_healthy
  healthcheck:
    <<: *health
    test: ["CMD", "cluster/healthy", "8081"]

x-one-shot: &one-shot
  <<: *node
  profiles: ["jobs"]
  # `compose run` gives a container no name that the executors could call back, so these go by
  # their address.
  entrypoint: ["sh", "-c", 'KMPP_HOST=$$(hostname -i | cut -d " " -f 1) exec "$$@"', "--"]
  depends_on:
    worker-1:
      condition: service_healthy
    worker-2:
      condition: service_healthy

services:
  master:
    <<: *node
    # One service builds the image. Several would race for its name.
    build: .
    command: ["cluster/master"]
    environment:
      KMPP_HOST: master
    ports:
      - "127.0.0.1:8080:8080"
    healthcheck:
      <<: *health
      test: ["CMD", "cluster/healthy", "8080"]

  worker-1:
    <<: *worker
    environment:
      KMPP_HOST: worker-1
    ports:
      - "127.0.0.1:8081:8081"

  worker-2:
    <<: *worker
    environment:
      KMPP_HOST: worker-2
    ports:
      - "127.0.0.1:8082:8081"

  demo:
    <<: *one-shot
    command: ["cluster/demo"]

  tests:
    <<: *one-shot
    # The demo has a service of its own.
    command: ["pytest", "-p", "no:cacheprovider", "tests/cluster/test_submit.py", "-k", "not demo"]

  # It names a worker in the middle of a fit, whose container cluster/test-containers then kills.
  lost-worker:
    <<: *one-shot
    environment:
      KMPP_PROGRAM: tests/cluster/lost_worker_driver.py
    command: ["cluster/submit"]

volumes:
  data:
