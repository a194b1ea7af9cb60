import pytest

from steinwatch_fusion.detectors.kernel import available_kernels


@pytest.fixture(params=available_kernels())
def kernel(request, monkeypatch):
    """Each instruction set of the C kernel that this machine has, and the twin."""
    monkeypatch.setenv("STEINWATCH_KERNEL", request.param)
    return request.param


@pytest.fixture(params=sorted({available_kernels()[0], "numpy"}))
def c_and_twin(request, monkeypatch):
    monkeypatch.setenv("STEINWATCH_KERNEL", request.param)
