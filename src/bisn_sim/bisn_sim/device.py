"""A network behind a pty, in real time. The sink cannot tell it from a device."""

import os
import select
import time
import tty
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bisn_core.errors import BisnError
from bisn_sim.network import Network


def play(network: Network, port: Path, stopped: Callable[[], bool] = lambda: False) -> None:
    """Link a pty at `port`, and serve it until the source ends or `stopped()`. While unplugged, there is no pty."""

    def wait_s() -> float:
        return min(max(network.due_s - time.monotonic(), 0), 0.1)

    while not (network.finished or stopped()):
        if not network.plugged:
            time.sleep(wait_s())
            network.step(b"", time.monotonic())
            continue
        with _linked_pty(port) as pty:
            while network.plugged and not (network.finished or stopped()):
                readable, _, _ = select.select([pty], [], [], wait_s())
                if data := network.step(os.read(pty, 4096) if readable else b"", time.monotonic()):
                    with suppress(BlockingIOError):  # a UART drops what nobody reads
                        os.write(pty, data)


@contextmanager
def _linked_pty(port: Path) -> Iterator[int]:
    if os.path.lexists(port) and not (port.is_symlink() and str(port.readlink()).startswith("/dev/pts/")):
        raise BisnError(f"{port}: exists already; choose another path for the simulated port")
    ours, theirs = os.openpty()
    name = Path(os.ttyname(theirs))
    try:
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        try:
            port.unlink(missing_ok=True)
            port.symlink_to(name)
        except OSError as error:
            raise BisnError(f"{port}: cannot be made: {error.strerror}") from error
        yield ours
    finally:
        with suppress(OSError):
            if port.readlink() == name:  # another simulator may have taken the path over
                port.unlink()
        os.close(ours)
        os.close(theirs)
