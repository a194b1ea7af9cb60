import os
import signal
import tempfile

import pytest

from support.needs import SHARED, need
from support.processes import Processes

# Tests run side by side on few cores, where BLAS threads only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
_CACHE = tempfile.TemporaryDirectory(prefix="steinwatch-cache-")
os.environ["XDG_CACHE_HOME"] = _CACHE.name
# Hundreds of processes are started, and each would compile the source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# A shell starts its background jobs with SIGINT ignored, which the programs under test would inherit.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_unconfigure():
    _CACHE.cleanup()


@pytest.fixture(scope="session")
def shared():
    need(SHARED.is_dir(), "the public recordings and reference values in ../shared")
    return SHARED


@pytest.fixture
def processes(tmp_path):
    started = Processes(tmp_path)
    yield started
    started.end_all()
