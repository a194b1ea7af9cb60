"""Opening a serial port, through pyserial."""

import contextlib
import errno
import os
import re
import termios
from pathlib import Path
from typing import TYPE_CHECKING

from steinwatch_common.errors import SteinwatchError
from steinwatch_edge.sources.base import Fault

if TYPE_CHECKING:
    from serial import Serial

DAMAGED = b"\0"  # what the kernel gives for a byte with a parity or framing error (termios(3))

_ADVICE = {
    errno.ENOENT: "plug it in, or correct port (see /dev/serial/by-id)",
    errno.EACCES: "add the agent's user to the group dialout",
    errno.EAGAIN: "another program, perhaps the running agent, has it open",
}


def check_port(baud: int, framing: str) -> None:
    if not 50 <= baud <= 20_000_000:
        raise SteinwatchError(f"baud cannot be {baud}; give the device's rate, such as 9600")
    if not re.fullmatch(r"[5-8][NEO][12]", framing):
        raise SteinwatchError(f"framing cannot be {framing!r}; write one such as 8N1 or 7E1")


def open_port(path: Path, baud: int, framing: str, timeout_s: float) -> "Serial":
    from serial import Serial

    bits, parity, stop = tuple(framing)
    try:
        with contextlib.ExitStack() as undo:
            # Exclusive, because two readers would each get pieces of what comes.
            port = undo.enter_context(
                Serial(str(path), baud, int(bits), parity, int(stop), timeout=timeout_s, exclusive=True)
            )
            if parity != "N":
                _check_parity(port.fileno())
            undo.pop_all()
            return port
    except (OSError, ValueError, termios.error) as error:
        number = getattr(error, "errno", None) or 0
        advice = _ADVICE.get(number, "check port, baud and framing")
        cause = os.strerror(number) if number else error
        raise Fault(f"cannot open {path}: {cause}; {advice}") from None


def _check_parity(descriptor: int) -> None:
    """pyserial sends parity but turns its check off. With IGNPAR left on, a bad digit would just vanish."""
    modes = termios.tcgetattr(descriptor)
    modes[0] = modes[0] & ~(termios.IGNPAR | termios.PARMRK | termios.IGNBRK) | termios.INPCK
    termios.tcsetattr(descriptor, termios.TCSAFLUSH, modes)
