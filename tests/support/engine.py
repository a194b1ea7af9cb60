"""The Docker engine, for the tests that need one."""

from steinwatch_common.errors import SteinwatchError
from steinwatch_network.engine import connect
from support.needs import need


def docker_client():
    try:
        return connect()
    except SteinwatchError as error:
        need(False, f"Docker, as does `make network-test`: {error}")
