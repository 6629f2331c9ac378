"""Hosts on one machine: each has a network namespace, and a mount namespace in which its disk is its own."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import pytest

_NETWORK = "10.213.0"  # reachable only from inside the namespaces
_BRIDGE_ADDRESS = "02:00:00:00:00:01"  # or it borrows a host's, whose loss then cuts off the others for minutes


@dataclass
class Host:
    address: str
    holder: subprocess.Popen  # keeps the namespaces alive
    disk: Path  # every host has this path, and sees other files there
    processes: list = field(default_factory=list)

    def command(self, *words):
        return [
            "nsenter",
            f"--target={self.holder.pid}",
            "--net",
            "--mount",
            "--uts",
            f"--wdns={self.disk}",
            *map(str, words),
        ]

    def run(self, *words):
        done = subprocess.run(self.command(*words), capture_output=True, text=True)
        if done.returncode:
            raise ChildProcessError(done.stderr)
        return done.stdout

    def start(self, *words, environment, **how):
        own = {"SPARK_LOCAL_IP": self.address, "TMPDIR": self.disk, "HOME": self.disk, "PYSPARK_PYTHON": sys.executable}
        environment = {name: str(value) for name, value in (os.environ | own | environment).items()}
        self.processes.append(subprocess.Popen(self.command(*words), env=environment, start_new_session=True, **how))
        return self.processes[-1]

    def power_off(self):
        for process in self.processes:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        self.holder.kill()
        self.holder.wait()


def connected_hosts(names, folder, cleanup):
    """The first has the bridge that joins them. Nothing is added to this machine's own network."""
    addresses = {name: f"{_NETWORK}.{number}" for number, name in enumerate(names, 1)}
    known = folder / "hosts"
    known.write_text("127.0.0.1 localhost\n" + "".join(f"{address} {name}\n" for name, address in addresses.items()))
    (folder / "disk").mkdir()
    hosts = [_host(name, address, folder, cleanup) for name, address in addresses.items()]
    first, *others = hosts
    try:
        first.run("ip", "link", "add", "eth0", "address", _BRIDGE_ADDRESS, "type", "bridge")
        for number, host in enumerate(others):
            first.run(
                "ip", "link", "add", f"to{number}", "type", "veth", "peer", "name", "eth0", "netns", host.holder.pid
            )
            first.run("ip", "link", "set", f"to{number}", "master", "eth0", "up")
    except ChildProcessError as error:
        pytest.skip(f"no virtual network can be made here: {error}")
    for host in hosts:
        host.run("ip", "address", "add", f"{host.address}/24", "dev", "eth0")
        for device in ("lo", "eth0"):
            host.run("ip", "link", "set", device, "up")
    return hosts


def _host(name, address, folder, cleanup):
    script = (
        'hostname "$0" && mount --bind "$1/hosts" /etc/hosts && mount -t tmpfs disk "$1/disk" && echo up && exec cat'
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    try:
        holder = subprocess.Popen(["unshare", "--net", "--mount", "--uts", "sh", "-c", script, name, folder], **pipes)
    except FileNotFoundError:
        pytest.skip("namespaces need Linux's unshare")
    host = Host(address, holder, folder / "disk")
    cleanup.callback(host.power_off)
    if (said := holder.stdout.readline()) != "up\n":
        pytest.skip(f"namespaces cannot be made here: {said}")
    return host
