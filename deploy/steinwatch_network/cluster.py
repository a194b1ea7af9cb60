"""A Dask scheduler and its workers, for a scenario that asks for them."""

from steinwatch_network.engine import Sandbox
from steinwatch_network.machines import SCHEDULER, Machine, scheduler_address

_DASK = ["python3", "-m", "dask"]
_NO_PAGES = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, sandbox: Sandbox, image: str, workers: int) -> None:
        def machine(name: str, *command: str) -> Machine:
            return Machine(name, sandbox.create(name, image, [*command, *_NO_PAGES], entrypoint=_DASK))

        self.scheduler = machine(SCHEDULER, "scheduler", "--host", sandbox.host(SCHEDULER))
        self.workers = {
            name: machine(name, "worker", scheduler_address(sandbox), "--name", name, "--nthreads", "1")
            for name in (f"worker-{number + 1}" for number in range(workers))
        }

    def start(self) -> None:
        for machine in (self.scheduler, *self.workers.values()):
            machine.start()
