from steinwatch_network.engine import Sandbox
from support.engine import docker_client


def test_a_run_removes_its_own_network_and_no_other():
    client = docker_client()
    mine, other = Sandbox(client), Sandbox(client)
    try:
        mine.create_network()
        other.create_network()
        mine.remove()
        (left,) = client.networks.list(names=[mine.name, other.name])
        assert left.name == other.name and left.attrs["Internal"]
    finally:
        mine.remove()
        other.remove()
