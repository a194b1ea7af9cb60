# A simulated deployment: one fusion centre, and nodes of four sensors each. See docs/network.md.
#   docker compose up                    five nodes; fusion's log gives the dashboard's address
#   NODES=12 docker compose up           or --scale node=12
#   docker compose kill -s SIGUSR1 node  shift every sensor by half its noise
#   SCHEDULER=tcp://scheduler:8786 GROUP_BY=node docker compose --profile cluster up
#                                        with the groups on two Dask workers
#   docker compose down --volumes        remove it, with its keys and readings
# Keep to what Compose 1.29 also reads.

x-build: &build
  context: ..
  dockerfile: deploy/Dockerfile
  args:
    BASE: ${STEINWATCH_BASE:-python:3.12-slim}
    TOOLS: ${STEINWATCH_TOOLS:-python:3.12-slim}

x-confined: &confined
  pull_policy: build
  restart: on-failure
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: [no-new-privileges]
  logging:
    driver: json-file
    options: {max-size: 5m, max-file: "2"}

# Dask runs whatever it is sent, so it has a network of its own that the nodes are not on, and no port.
x-dask: &dask
  <<: *confined
  profiles: [cluster]
  image: steinwatch-fusion
  build: {<<: *build, target: fusion}
  entrypoint: [python3, -m, dask]
  healthcheck: {disable: true}
  # A worker that loses its scheduler exits without an error.
  restart: unless-stopped
  networks: [cluster]

services:
  fusion:
    <<: *confined
    image: steinwatch-fusion
    build: {<<: *build, target: fusion}
    entrypoint: [python3, /opt/start_fusion.py]
    command: [fusion]
    environment:
      STEINWATCH_TICK: 100ms
      STEINWATCH_DETECTION_TRAIN_TICKS: "300"
      STEINWATCH_DETECTION_FALSE_ALARM_EVERY: ${FALSE_ALARM_EVERY:-30d}
      STEINWATCH_CLUSTER_SCHEDULER: ${SCHEDULER:-}
      STEINWATCH_GROUP_BY: ${GROUP_BY:-}
      STEINWATCH_HTTP: 0.0.0.0:8080
      STEINWATCH_WEB_TOKEN_FILE: /state/token
      PUBLISHED_PORT: ${HTTP_PORT:-8080}
    ports: ["127.0.0.1:${HTTP_PORT:-8080}:8080"]
    # Docker publishes no port of a container that is on an internal network alone.
    networks: [sensors, dashboard, cluster]
    volumes: ["fusion:/state", "enrolment:/enrolment"]

  node:
    <<: *confined
    image: steinwatch-edge
    build: {<<: *build, target: edge}
    entrypoint: [python3, /opt/start_node.py]
    command: [run, --fusion, "fusion:5570", --source, simulate, --sensors, "4", --interval, 100ms, --shift, "0.5"]
    deploy:
      replicas: ${NODES:-5}
    # A stand-in for a Raspberry Pi.
    cpus: 0.25
    mem_limit: 64m
    memswap_limit: 64m
    depends_on: [fusion]
    networks: [sensors]
    volumes: ["nodes:/state", "enrolment:/enrolment"]

  scheduler:
    <<: *dask
    command: [scheduler, --host, scheduler, --no-dashboard, --dashboard-address, "127.0.0.1:0"]

  worker:
    <<: *dask
    command: [worker, "tcp://scheduler:8786", --nthreads, "1", --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    deploy:
      replicas: ${WORKERS:-2}
    depends_on: [scheduler]

networks:
  cluster: {internal: true}
  sensors: {internal: true}
  dashboard: {}

volumes:
  fusion: {}
  nodes: {}  # a folder for each node
  enrolment: {}  # public keys only
