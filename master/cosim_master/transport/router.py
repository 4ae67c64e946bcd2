"""The master's one ROUTER socket, and who may speak on it."""

import socket as sockets
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import zmq

from cosim import InputError
from cosim.wire import LARGEST_MESSAGE
from cosim_master.transport.keys import MASTER_KEY, endpoint, key_pair, public_key

_WAIT_MS = 100
# As plain integers: combining pyzmq's enums would cost more than sending.
_NOW, _NOW_AND_MORE = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)


@dataclass(frozen=True)
class Listening:
    """Where the master waits for workers that others start, and for which."""

    address: str
    names: tuple[str, ...]
    keys: Path | None = None


class Router:
    """The bound socket, with its encryption."""

    def __init__(self, listening: Listening | None, timeout: float) -> None:
        self.keys: dict[str, str] | None = None
        """With encryption, the public key of each allowed worker."""
        self.context = zmq.Context()
        self.socket = self.context.socket(zmq.ROUTER)
        self._authenticator: Any = None
        try:
            self.socket.router_mandatory = self.socket.router_handover = True
            self.socket.maxmsgsize, self.socket.rcvtimeo, self.socket.linger = LARGEST_MESSAGE, _WAIT_MS, 500
            # Options count for later binds only. This first one serves the master's own workers, whose identities
            # are secrets that it hands them.
            self.own_address = f"tcp://127.0.0.1:{self.socket.bind_to_random_port('tcp://127.0.0.1')}"
            if listening is not None:
                self._listen(listening, timeout)
        except BaseException:
            self.close()
            raise

    def send(self, identity: bytes, data: bytes) -> bool:
        """False if that peer is not connected."""
        try:
            self.socket.send(identity, _NOW_AND_MORE)
            self.socket.send(data, 0, copy=len(data) < 2**16)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EHOSTUNREACH, zmq.EAGAIN):
                raise
            return False
        return True

    def receive(self, wait: bool) -> tuple[bytes, Any, str] | None:
        """Sender, content and the sender's public key; None if nothing came in a moment."""
        try:
            identity = self.socket.recv(0 if wait else _NOW)
        except zmq.Again:
            return None
        frame = self.socket.recv(copy=False)
        content, more, key = frame.buffer, frame.more, ""
        while more:  # No message of ours has more frames.
            content, more = memoryview(b""), self.socket.recv(copy=False).more
        if self.keys is not None:
            try:
                key = str(frame.get("User-Id"))
            except zmq.ZMQError:
                key = ""
        return identity, content, key

    def callback(self, domain: str, key: bytes) -> bool:
        """The authenticator asks this of every client. CURVE alone would admit any that knows the master's key."""
        return key.decode() in (self.keys or {}).values()

    def close(self) -> None:
        self.socket.close()
        if self._authenticator is not None:
            self._authenticator.stop()
        self.context.term()

    def _listen(self, listening: Listening, timeout: float) -> None:
        address = endpoint(listening.address, listening.keys, "--listen")
        if listening.keys is not None:
            from zmq.auth.thread import ThreadAuthenticator

            self.keys = {name: public_key(listening.keys, name).decode() for name in listening.names}
            self.socket.curve_publickey, self.socket.curve_secretkey = key_pair(listening.keys, MASTER_KEY)
            self.socket.curve_server = True
            self._authenticator = ThreadAuthenticator(self.context)
            self._authenticator.start()
            self._authenticator.configure_curve_callback("*", self)
        # A dead connection must be known for one by the time that its worker has been silent for ``timeout``.
        self.socket.heartbeat_ivl = round(1000 * min(2, timeout / 4))
        self.socket.heartbeat_timeout, self.socket.ipv6 = round(1000 * min(20, timeout / 2)), "[" in address
        host, _, port = address.removeprefix("tcp://").rpartition(":")
        for attempts_left in (2, 1, 0):  # A master that was just killed may still hold the port.
            try:
                self.socket.bind(address if host[0] in "*[" else f"tcp://{sockets.gethostbyname(host)}:{port}")
                return
            except (zmq.ZMQError, OSError) as error:
                in_use = error.errno == zmq.EADDRINUSE
                if not (in_use and attempts_left):
                    mend = (
                        "Choose another port, or end the program that has it." if in_use else "Use one of this machine."
                    )
                    cause = f"cannot listen on {listening.address}: {str(error.strerror).partition(' (')[0]}"
                    raise InputError(cause, mend, place="--listen") from None
                time.sleep(0.25)
