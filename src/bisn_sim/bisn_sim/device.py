"""A network behind a pty, in real time. The sink cannot tell it from a device."""

import os
import select
import time
import tty
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from bisn_core.errors import BisnError
from bisn_sim.network import Network


def play(network: Network, port: Path, stopped: Callable[[], bool] = lambda: False) -> None:
    """Link a pty at `port`, and serve it until the source ends or `stopped()`."""
    if port.exists() and not (port.is_symlink() and str(port.readlink()).startswith("/dev/pts/")):
        raise BisnError(f"{port}: exists already; choose another path for the simulated port")
    ours, theirs = os.openpty()
    try:
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        try:
            port.unlink(missing_ok=True)
            port.symlink_to(os.ttyname(theirs))
        except OSError as error:
            raise BisnError(f"{port}: cannot be made: {error.strerror}") from error
        try:
            while not (network.finished or stopped()):
                readable, _, _ = select.select([ours], [], [], min(max(network.due_s - time.monotonic(), 0), 0.1))
                if data := network.step(os.read(ours, 4096) if readable else b"", time.monotonic()):
                    with suppress(BlockingIOError):  # a UART drops what nobody reads
                        os.write(ours, data)
        finally:
            port.unlink(missing_ok=True)
    finally:
        os.close(ours)
        os.close(theirs)
