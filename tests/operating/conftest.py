import contextlib

import pytest

from support.operating import Events, Receiver


@pytest.fixture
def events(tmp_path):
    with contextlib.closing(Events(tmp_path / "state")) as journal:
        yield journal


@pytest.fixture
def receiver():
    with Receiver() as server:
        yield server
