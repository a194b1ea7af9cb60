"""The frames that wait at a socket, read in Python or by its twin, native/frames.h."""

import sys
from collections.abc import Callable

import zmq
import zmq.backend

from steinwatch_fusion.detectors.kernel import native_module

Frames = list[tuple[bytes, str | None]]  # each with its sender's enrolled name, or None without keys
Receive = Callable[["zmq.Socket[bytes]", dict[str, str] | None, int, int], tuple[Frames, bool]]

_NOBLOCK = int(zmq.NOBLOCK)  # an enum member costs more than the rest of a receive


def load_receive() -> Receive:
    """`waiting_frames`, or the kernel's if it finds the libzmq behind pyzmq."""
    native, backend = native_module("intake"), sys.modules[zmq.backend.Socket.__module__]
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
