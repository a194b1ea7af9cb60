# The simulated network (docs/network.md). The Makefile includes this from the repository's root.

NETWORK = PYTHONPATH=deploy $(PYTHON) -m steinwatch_network
COMPOSE ?= $(shell docker compose version >/dev/null 2>&1 && echo docker compose || echo docker-compose)

.PHONY: network network-cluster network-shift network-down network-images network-play network-test

network: network-images  ## start the Compose network, to watch; NODES=12 scales it
	$(COMPOSE) -f deploy/compose.yaml up

network-cluster: network-images  ## the same, with a group for each node on two Dask workers
	SCHEDULER=tcp://scheduler:8786 GROUP_BY=node $(COMPOSE) -f deploy/compose.yaml --profile cluster up

network-shift:  ## shift every sensor of the running network
	$(COMPOSE) -f deploy/compose.yaml kill -s SIGUSR1 node

network-down:  ## remove the Compose network, with its keys and readings
	$(COMPOSE) -f deploy/compose.yaml --profile cluster down --volumes

network-images: $(READY)  ## build the images from this checkout
	$(NETWORK) build

network-play: $(READY)  ## play some scenarios: ARGS="dense --nodes 30"
	$(NETWORK) play $(ARGS)

network-test: $(READY)  ## play every scenario, then try the runner's failures and the Compose file
	$(NETWORK) play
	COMPOSE="$(COMPOSE)" $(PYTHON) -m pytest tests/network/on_engine.py
