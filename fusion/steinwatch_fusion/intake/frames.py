"""The one place that chooses between the intake's C kernel and its Python twins."""

import importlib
import sys
from collections.abc import Callable
from typing import Any

import zmq
import zmq.backend

from steinwatch_fusion.detectors import kernel_name

Frames = list[tuple[bytes, str | None]]  # each with its sender's enrolled name, or None without keys
Receive = Callable[["zmq.Socket[bytes]", dict[str, str] | None, int, int], tuple[Frames, bool]]

_NOBLOCK = int(zmq.NOBLOCK)  # an enum member costs more than the rest of a receive


def load_kernel() -> Any:
    """None if it was not built, or if STEINWATCH_KERNEL=numpy selects the twins."""
    try:
        return None if kernel_name() == "numpy" else importlib.import_module(f"{__package__}._native")
    except ImportError:
        return None


def load_receive() -> Receive:
    """`waiting_frames`, or the kernel's if it finds the libzmq behind pyzmq."""
    native, backend = load_kernel(), sys.modules[zmq.backend.Socket.__module__]
    if native and backend.__file__ and native.find_libzmq(backend.__file__):
        return lambda socket, *more: native.waiting_frames(socket.underlying, *more)
    return waiting_frames


def waiting_frames(
    socket: "zmq.Socket[bytes]", enrolled: dict[str, str] | None, most_frames: int, most_bytes: int
) -> tuple[Frames, bool]:
    """The frames, and whether they were all that was waiting. `enrolled` has the names by key."""
    frames: Frames = []
    size, receive = 0, socket.recv
    try:
        while len(frames) < most_frames and size < most_bytes:
            if enrolled is None:
                body, peer = receive(_NOBLOCK), None
            else:
                frame = receive(_NOBLOCK, False)
                body, peer = frame.bytes, enrolled.get(frame.get(b"User-Id"), "")
            frames.append((body, peer))
            size += len(body)
    except zmq.Again:
        return frames, True
    return frames, False
