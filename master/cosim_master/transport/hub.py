"""The master's side of every worker: who has joined, what each is working on, and when to give up on one."""

import secrets
from collections.abc import Iterable
from dataclasses import dataclass, field
from importlib.metadata import version

from cosim import RunError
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
from cosim_master.engine.calls import Answer, Call, Create
from cosim_master.engine.dispatcher import HostFailed
from cosim_master.engine.footprint import Footprint, shared_footprint
from cosim_master.engine.heartbeat import StallTimer, frozen
from cosim_master.engine.host import subject
from cosim_master.engine.listener import Listener
from cosim_master.plan.plan import Limits
from cosim_master.transport.files import Mirror
from cosim_master.transport.processes import Process, end_workers, how_it_ended, is_paused, start_worker, warn_of_stop
from cosim_master.transport.router import Listening, Router

_CHECK_SECONDS = 0.1
_RESEND_SECONDS = 1.5
_GOODBYE_SECONDS = 2.0


@dataclass
class _Peer:
    name: str
    stall_timer: StallTimer
    process: "Process | None" = None
    identity: bytes = b""
    joined: bool = False
    number: int = 0
    request: bytes = b""
    """The request that has no reply yet."""
    calls: int = 0
    resend_after: float = 0.0
    sent: float = 0.0
    heard: float = 0.0
    position: tuple[str, int | None] = ("", None)
    footprint: Footprint | None = None
    units: list[str] = field(default_factory=list)


class Hub:
    """Sends requests to workers and waits for their replies, within the run's limits."""

    def __init__(
        self,
        names: Iterable[str],
        listening: Listening | None,
        limits: Limits,
        listener: Listener,
        files: Iterable[str] = (),
    ) -> None:
        self.limits, self.listener, self.mirror = limits, listener, Mirror(files)
        self.remote = listening.names if listening else ()
        self.clock = AwakeClock()
        self.peers = {name: _Peer(name, StallTimer(self.clock)) for name in names}
        self.by_identity: dict[bytes, _Peer] = {}
        self.run, self.next_check = secrets.randbits(62), 0.0
        self.decode = Decoder(Hello | Reply[Answer] | Busy)
        self.router = Router(listening, limits.timeout)

    def gather(self) -> None:
        """Start the local workers, and wait until all have joined."""
        for peer in self.peers.values():
            if peer.name not in self.remote:
                peer.identity = secrets.token_hex(16).encode()
                with shared_footprint() as peer.footprint:
                    handle = peer.footprint.handle
                    peer.process = start_worker(peer.name, self.router.own_address, peer.identity, handle)
                self.by_identity[peer.identity] = peer
        last_arrival, shown = self.clock(), list[str]()
        while absent := [peer.name for peer in self.peers.values() if not peer.joined]:
            if absent != shown:
                last_arrival, shown = self.clock(), absent
                self.listener.waiting([name for name in absent if name in self.remote])
            if self.clock() - last_arrival > self.limits.timeout:
                cause = f"the worker {', '.join(absent)} did not come within {self.limits.timeout:g} s"
                raise RunError(f"{cause}. Check its address, name and key, or raise run.timeout.")
            self._take(wait=True)
            self._check()
        self.listener.waiting([])

    def send(self, name: str, calls: list[Call]) -> None:
        peer = self.peers[name]
        if isinstance(calls[0], Create):
            peer.units = [call.node.name for call in calls if isinstance(call, Create) and not call.node.added]
            if peer.process is None:
                calls = [
                    Create(self.mirror.departing(call.node)) if isinstance(call, Create) else call for call in calls
                ]
        peer.number += 1
        peer.request = encode(Request(PROTOCOL, self.run, peer.number, calls))
        if len(peer.request) > LARGEST_MESSAGE:
            raise RunError(f"a message for the worker {name} passes the limit of 512 MB. Spread its units over more.")
        self.router.send(peer.identity, peer.request)
        peer.calls, peer.position, peer.resend_after = len(calls), subject(calls[0]), _RESEND_SECONDS
        peer.sent = peer.heard = peer.stall_timer.since = self.clock()

    def receive(self, wait: bool) -> tuple[str, Reply[Answer]] | None:
        while True:
            received = self._take(wait)
            if self.clock() > self.next_check:
                self._check()
            if received or not (wait or self.router.socket.poll(0)):
                return received

    def warn_of_stop(self) -> None:
        """Any thread may call this."""
        warn_of_stop(peer.process for peer in self.peers.values() if peer.process is not None)

    def close(self, *, dismiss: bool) -> None:
        """Without ``dismiss``, remote workers stay, for a restart or a resume."""
        try:
            # A worker loses what it has not read when the connection closes, so stay until each has left.
            staying = [peer for peer in self.peers.values() if dismiss and peer.process is None and peer.joined]
            limit = self.clock() + _GOODBYE_SECONDS
            while staying and self.clock() < limit:
                staying = [peer for peer in staying if self.router.send(peer.identity, encode(Goodbye()))]
                self.router.receive(wait=bool(staying))
            end_workers(peer.process for peer in self.peers.values() if peer.process is not None)
        finally:
            self.router.close()

    def _take(self, wait: bool) -> tuple[str, Reply[Answer]] | None:
        """Handle one message. All but the awaited reply of a known worker is dropped."""
        if (received := self.router.receive(wait)) is None:
            return None
        identity, data, key = received
        try:
            message = self.decode(data)
        except WireError:
            return None
        peer = self.by_identity.get(identity)
        if peer is None:
            if isinstance(message, Hello):
                self._admit(identity, message, key)
            return None
        if self.router.keys is not None and peer.process is None and key != self.router.keys[peer.name]:
            return None
        if isinstance(message, Reply):
            if not (peer.request and message.run == self.run and message.number == peer.number):
                return None
            count = len(message.answers)
            if count != peer.calls and not (0 < count < peer.calls and isinstance(message.answers[-1], Failure)):
                return None
            peer.request = b""
            return peer.name, message
        peer.joined, peer.heard = True, self.clock()
        if isinstance(message, Busy):
            peer.position = message.unit, message.time
            peer.stall_timer.see(peer.position, excused=message.compiling)
            if message.compiling:
                self.listener.compiling()
        elif peer.request and peer.heard - peer.sent > peer.resend_after:
            # It is idle, so the request or its reply was lost with a connection.
            self.router.send(identity, peer.request)
            peer.sent, peer.resend_after = peer.heard, 2 * peer.resend_after
        return None

    def _admit(self, identity: bytes, hello: Hello, key: str) -> None:
        keys, peer, own = self.router.keys, self.peers.get(hello.name), version("uws-cosim")
        if keys is not None and key not in keys.values():
            return
        if peer is None or hello.name not in self.remote:
            reason = f"this run waits for {', '.join(self.remote) or 'no worker'}, not for '{hello.name[:64]}'"
        elif keys is not None and key != keys[peer.name]:
            reason = f"its key is not that of '{peer.name}'"
        elif (hello.protocol, hello.version) != (PROTOCOL, own):
            theirs = f"{hello.version[:32]} (protocol {hello.protocol})"
            reason = f"'{peer.name}' has uws-cosim {theirs}, the master {own} (protocol {PROTOCOL}); install the same"
        elif peer.joined and self.router.send(peer.identity, b""):  # The first one is still connected.
            reason = f"another worker is called '{peer.name}'; give each its own --name"
        elif peer.number:
            raise self._lost(peer, "was replaced by a new one, which has none of its state")
        else:
            self.by_identity.pop(peer.identity, None)
            peer.identity, peer.joined, self.by_identity[identity] = identity, True, peer
            return
        self.router.send(identity, encode(Goodbye(reason)))
        if self.remote:
            self.listener.warning(f"a worker was turned away: {reason}")

    def _check(self) -> None:
        now = self.clock()
        self.next_check = now + _CHECK_SECONDS
        for peer in self.peers.values():
            if peer.process is not None and (status := peer.process.poll()) is not None:
                raise self._lost(peer, how_it_ended(status))
        if self.router.socket.poll(0):  # While this process was busy itself, signs of life may have queued up.
            return
        for peer in (peer for peer in self.peers.values() if peer.request):
            if now - peer.heard > self.limits.timeout:
                if not self._is_alive(peer):
                    raise self._lost(peer, f"was silent for {self.limits.timeout:g} s (run.timeout)")
                peer.heard = now - self.limits.timeout / 2
            if peer.stall_timer.seconds > self.limits.deadline:
                raise HostFailed(frozen(peer.position, self.limits.deadline), answered=False)

    def _is_alive(self, peer: _Peer) -> bool:
        """Native code that holds Python's lock keeps a worker from speaking, but not ZeroMQ from its heartbeats."""
        return not is_paused(peer.process) if peer.process is not None else self.router.send(peer.identity, b"")

    def _lost(self, peer: _Peer, how: str) -> HostFailed:
        unit, time = peer.position
        if peer.calls and peer.footprint and (last := peer.footprint.read(peer.units)):
            # Only a compiled loop leaves a footprint at every turn. Elsewhere a heartbeat may know better.
            unit, time = last if last[1] is None or time is None or last[1] >= time else peer.position
        others = [name for name in peer.units if name != unit]
        company = f", which also hosts {', '.join(others[:8])}{', ...' * (len(others) > 8)}," if others else ""
        cause = f"{'its' if unit else 'the'} worker '{peer.name}'{company} {how}"
        return HostFailed(Failure(unit, cause, time), answered=False, lost=True)
