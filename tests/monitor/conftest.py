import pytest


@pytest.fixture
def file(tmp_path):
    """For a bench's journal. A new bench on the same file is a kill -9."""
    return tmp_path / "journal"
