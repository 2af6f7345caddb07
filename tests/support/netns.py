"""Two machines on one cable: two new network namespaces, joined by a veth pair and to nothing else.

from support.netns import two_machines

with two_machines() as (near, far):
    ros.spawn(near.command(NodeSpec(...).command("subject")))
    near.unplug()
"""

import shutil
import subprocess
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import pytest

# Without the second setting, Fast DDS would go round the cable through shared memory.
_DISCOVERY = ("ROS_AUTOMATIC_DISCOVERY_RANGE=SUBNET", "FASTDDS_BUILTIN_TRANSPORTS=UDPv4")


@dataclass(frozen=True)
class Machine:
    pid: int  # of the process that keeps the namespace alive
    address: str

    def command(self, words):
        """The words that run a command on this machine. The process keeps its id, so signals reach it."""
        return [*_inside(self.pid), "env", *_DISCOVERY, *map(str, words)]

    def ip(self, *words):
        return subprocess.run(self.command(["ip", *words]), check=True, capture_output=True, text=True).stdout

    def unplug(self):
        self.ip("link", "set", "cable", "down")

    def plug(self):
        self.ip("link", "set", "cable", "up")


def _inside(pid):
    return ["nsenter", "--target", str(pid), "--user", "--net", "--preserve-credentials"]


def _hold(cleanup, unshare):
    """A process in a new namespace, which ends when its input closes, even if the tests are killed."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    holder = cleanup.enter_context(subprocess.Popen([*unshare, "sh", "-c", "echo ready; exec cat"], **pipes))
    if not holder.stdout.readline():
        pytest.skip(f"cannot make a network namespace: {holder.stderr.read().strip()}")
    return holder.pid


@contextmanager
def two_machines():
    """Skips the test where namespaces cannot be made. Needs no root where user namespaces are allowed."""
    if missing := [tool for tool in ("unshare", "nsenter", "ip") if not shutil.which(tool)]:
        pytest.skip(f"network namespaces need {', '.join(missing)} on the PATH")
    with ExitStack() as cleanup:
        near = Machine(_hold(cleanup, ["unshare", "--map-root-user", "--net"]), "192.0.2.1")
        far = Machine(_hold(cleanup, [*_inside(near.pid), "unshare", "--net"]), "192.0.2.2")
        try:
            near.ip("link", "add", "cable", "type", "veth", "peer", "name", "cable", "netns", far.pid)
        except subprocess.CalledProcessError as error:
            pytest.skip(f"cannot make a veth pair: {error.stderr.strip()}")
        for machine in (near, far):
            machine.ip("link", "set", "lo", "up")
            machine.ip("address", "add", f"{machine.address}/24", "dev", "cable")
            machine.plug()
        # The kernel takes up to a second to see the carrier, and Fast DDS lists the live interfaces only as it starts.
        while not all("state UP" in machine.ip("link", "show", "cable") for machine in (near, far)):
            time.sleep(0.05)
        yield near, far
