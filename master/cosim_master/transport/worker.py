"""A worker: connects a DEALER to the master, and hosts units until it is dismissed."""

import contextlib
import threading
from dataclasses import dataclass
from importlib.metadata import version
from time import monotonic

import zmq

from cosim import InputError, RunError
from cosim.clock import AwakeClock
from cosim.wire import (
    LARGEST_MESSAGE,
    PROTOCOL,
    Busy,
    Decoder,
    Failure,
    Goodbye,
    Hello,
    Reply,
    Request,
    WireError,
    encode,
)
from cosim_master.engine.calls import Answer, Call
from cosim_master.engine.heartbeat import Heartbeat, is_compiling
from cosim_master.engine.host import Host, subject
from cosim_master.engine.stopping import STOP

_HELLO_MS = 400
_GRACE_SECONDS = 3.0
"""How long a worker outlives a signal. Its master may have got one too, and needs it for a checkpoint."""


@dataclass(frozen=True)
class Connection:
    """How a worker reaches its master."""

    address: str
    name: str
    identity: bytes
    patience: float
    """Seconds without a master after which the worker gives up."""
    keys: tuple[bytes, bytes, bytes] | None = None
    """The master's public key, then this worker's public and secret one."""


def serve(connection: Connection, host: Host) -> None:
    """Answer requests until the master says goodbye. A master that comes back after a crash is served as well."""
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.routing_id, socket.maxmsgsize = connection.identity, LARGEST_MESSAGE
        # With IMMEDIATE, nothing is queued while there is no connection, so "can send" means "connected".
        socket.immediate, socket.linger, socket.rcvtimeo, socket.sndtimeo = True, 0, _HELLO_MS, _HELLO_MS
        socket.ipv6 = "[" in connection.address
        if connection.keys:
            socket.curve_serverkey, socket.curve_publickey, socket.curve_secretkey = connection.keys
            socket.heartbeat_ivl, socket.heartbeat_timeout = 2000, 20_000
        socket.connect(connection.address)
        try:
            _Server(socket, connection, host).run()
        finally:
            STOP.gentle = False
            host.clear()


class _Server:
    def __init__(self, socket: "zmq.Socket[bytes]", connection: Connection, host: Host) -> None:
        self.socket, self.connection, self.host = socket, connection, host
        self.run_number, self.number, self.reply = -1, 0, b""
        self.working = False
        """While this is set, the socket belongs to the heartbeat."""
        self.lock, self.thread, self.beaten = threading.Lock(), threading.get_ident(), 0

    def run(self) -> None:
        decode = Decoder(Request[Call] | Goodbye)
        hello = encode(Hello(PROTOCOL, self.connection.name, version("uws-cosim")))
        with Heartbeat(self._beat):
            self._greet(hello)
            while True:
                try:
                    message = decode(self.socket.recv())
                except zmq.Again:
                    self._greet(hello)
                    continue
                except WireError:
                    continue
                if isinstance(message, Goodbye):
                    if message.reason:
                        raise InputError(f"the master turned this worker away: {message.reason}")
                    return
                self._handle(message)

    def _greet(self, hello: bytes) -> None:
        waited = AwakeClock()
        while not self._send(hello):  # A try takes up to _HELLO_MS.
            if waited() > self.connection.patience:
                cause = f"no master took this worker at {self.connection.address} for {self.connection.patience:g} s"
                raise RunError(f"{cause}. Check the address, and that the master lists this worker's name and key.")
            if self.socket.poll(0):
                return

    def _send(self, data: bytes) -> bool:
        try:
            self.socket.send(data)
        except zmq.Again:
            return False
        return True

    def _handle(self, request: Request[Call]) -> None:
        if request.protocol != PROTOCOL:
            return
        if request.run != self.run_number and request.number == 1:
            self.host.clear()
            self.host.take_notes()
            self.run_number, self.number = request.run, 0
        if request.run != self.run_number or request.number not in (self.number, self.number + 1):
            return
        if request.number > self.number:
            self.number, self.working, STOP.gentle = request.number, True, True
            answers = self.host.answer_all(request.calls)
            reply: Reply[Answer] = Reply(request.run, request.number, answers, self.host.take_notes())
            self.reply = encode(reply)
            if len(self.reply) > LARGEST_MESSAGE:
                cause = "its worker's reply passes the limit of 512 MB. Use a smaller --max-block, or more workers"
                failure = Failure(subject(request.calls[0])[0], cause)
                self.reply = encode(Reply(request.run, request.number, [failure], reply.notes))
            with self.lock:
                self.working = False
        self._send(self.reply)

    def _beat(self) -> None:
        if STOP.gentle and STOP.asked is not None and not STOP.shared and monotonic() - STOP.asked > _GRACE_SECONDS:
            STOP.gentle = False
            STOP.interrupt(self.thread)
        with self.lock:
            # A request that was not there at the last beat is too young to be worth a message.
            if self.working and self.beaten == self.number and (position := self.host.position()):
                with contextlib.suppress(zmq.Again):
                    self.socket.send(encode(Busy(*position, is_compiling(self.thread))), zmq.NOBLOCK)
            self.beaten = self.number
