"""Several hosts on one machine: network namespaces that a test makes and removes itself."""

import contextlib
import os
import secrets
import subprocess

from support import need, need_program


class Hosts:
    """Each host has one interface, on a bridge in a namespace of its own. None has a route to anywhere else."""

    def __init__(self, names):
        self.prefix = f"cosim{secrets.token_hex(3)}"
        self.address = {name: f"10.213.0.{number}" for number, name in enumerate(names, start=1)}

    def on(self, name, command):
        return ["ip", "netns", "exec", f"{self.prefix}-{name}", *map(str, command)]

    def ip(self, name, words):
        subprocess.run(["ip", "-n", f"{self.prefix}-{name}", *words.split()], check=True)

    def cable(self, name, state):
        self.ip("switch", f"link set dev {name} {state}")


@contextlib.contextmanager
def hosts(*names):
    need_program("ip")
    need(hasattr(os, "geteuid") and os.geteuid() == 0, "needs root to make network namespaces")
    network = Hosts(names)
    with contextlib.ExitStack() as stack:
        for name in ("switch", *names):
            made = subprocess.run(["ip", "netns", "add", f"{network.prefix}-{name}"], capture_output=True)
            need(made.returncode == 0, "needs the right to make network namespaces")
            stack.callback(subprocess.run, ["ip", "netns", "delete", f"{network.prefix}-{name}"])
        network.ip("switch", "link add name hub type bridge")
        network.ip("switch", "link set hub up")
        for name in names:
            network.ip("switch", f"link add name {name} type veth peer name eth0 netns {network.prefix}-{name}")
            network.ip("switch", f"link set dev {name} master hub up")
            network.ip(name, f"address add {network.address[name]}/24 dev eth0")
            network.ip(name, "link set eth0 up")
            network.ip(name, "link set lo up")
        yield network
