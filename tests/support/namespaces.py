"""Hosts in network namespaces, joined by a bridge that leads nowhere else."""

import ctypes
import os
import shutil
import subprocess
import uuid
from contextlib import ExitStack

import pytest

from tests.support.services import require

_CLONE_NEWNET = 0x40000000


def run(*command, text=None):
    subprocess.run(command, input=text, text=True, check=True)


class Network(ExitStack):
    """The host "hub", which has the bridge, and the hosts "a" and "b".

    Once it is entered, this thread is on the hub, and so are the threads and processes that it starts.
    """

    def __init__(self):
        super().__init__()
        self.addresses = {"hub": "192.0.2.1", "a": "192.0.2.2", "b": "192.0.2.3"}
        self._names = {host: f"disco-{uuid.uuid4().hex[:8]}-{host}" for host in self.addresses}

    def __enter__(self):
        if not os.path.exists("/proc/thread-self/ns/net"):
            pytest.skip("needs Linux's network namespaces")
        require(shutil.which("ip"), "iproute2")
        require(shutil.which("nft"), "nftables")
        try:
            self._build()
        except subprocess.CalledProcessError as error:
            self.close()
            pytest.skip(f"cannot make network namespaces here: {error}")
        own = self.enter_context(open("/proc/thread-self/ns/net"))
        _join(self.enter_context(open(f"/run/netns/{self._names['hub']}")))
        self.callback(_join, own)
        return self

    def launcher(self, host):
        """What to put before a command, to run it on the host."""
        return "ip", "netns", "exec", self._names[host]

    def drop(self, sender, receiver):
        """From now on, every packet from the one host to the other vanishes."""
        rule = f"add rule inet faults input ip saddr {self.addresses[sender]} counter drop"
        run(*self.launcher(receiver), "nft", rule)

    def cut(self, one, other):
        self.drop(one, other)
        self.drop(other, one)

    def dropped(self):
        """How many packets have vanished since the last repair."""
        count = 0
        for host in self._names:
            words = subprocess.check_output([*self.launcher(host), "nft", "list ruleset"], text=True).split()
            count += sum(int(words[at + 1]) for at, word in enumerate(words) if word == "packets")
        return count

    def repair(self):
        for host in self._names:
            run(*self.launcher(host), "nft", "flush chain inet faults input")

    def _build(self):
        for host, name in self._names.items():
            run("ip", "netns", "add", name)
            self.callback(run, "ip", "netns", "delete", name)
            chain = "table inet faults { chain input { type filter hook input priority 0; }; }"
            run(*self.launcher(host), "nft", "-f", "-", text=chain)
        self._configure("hub", "link add wire type bridge")
        for host in ("a", "b"):
            self._configure(
                "hub",
                f"link add to-{host} type veth peer name wire netns {self._names[host]}",
                f"link set to-{host} master wire up",
            )
        for host, address in self.addresses.items():
            self._configure(host, f"address add {address}/24 dev wire", "link set wire up", "link set lo up")

    def _configure(self, host, *commands):
        run("ip", "-netns", self._names[host], "-batch", "-", text="\n".join(commands) + "\n")


def _join(namespace):
    if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), "setns")
