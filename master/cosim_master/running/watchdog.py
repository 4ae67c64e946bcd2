"""Interrupts the master when a unit in its own process is frozen, or when an orderly stop takes too long."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from time import monotonic

from cosim_master.engine.dispatcher import HostFailed
from cosim_master.engine.heartbeat import Heartbeat, StallTimer, frozen, is_compiling
from cosim_master.engine.host import Host
from cosim_master.engine.listener import Listener
from cosim_master.engine.stopping import STOP

_CTRL_C_SECONDS, _SIGNAL_SECONDS = 3.0, 8.0
"""How long a run may take to reach a checkpoint. Docker kills 10 s after its signal."""


class Watchdog:
    """Looks at the master from a thread of its own."""

    def __init__(self, host: Host, deadline: float, listener: Listener) -> None:
        self.host, self.deadline, self.listener = host, deadline, listener
        self._stall_timer, self._thread = StallTimer(), threading.get_ident()
        self._frozen: HostFailed | None = None

    @contextlib.contextmanager
    def watching(self, on_stop: Callable[[], None]) -> Iterator[None]:
        """``on_stop`` is called, from that thread, while an orderly stop is under way."""
        try:
            with Heartbeat(lambda: self._beat(on_stop)):
                yield
        except KeyboardInterrupt:
            if self._frozen is not None:
                raise self._frozen from None
            raise
        finally:
            STOP.gentle = False

    def _beat(self, on_stop: Callable[[], None]) -> None:
        position, compiling = self.host.position(), is_compiling(self._thread)
        if compiling:
            self.listener.compiling()
        self._stall_timer.see(position, excused=compiling)
        if position and self._frozen is None and self._stall_timer.seconds > self.deadline:
            self._frozen = HostFailed(frozen(position, self.deadline), answered=False)
            STOP.interrupt(self._thread)
        elif STOP.gentle and STOP.asked is not None:
            on_stop()
            if monotonic() - STOP.asked > (_CTRL_C_SECONDS if STOP.signal == signal.SIGINT else _SIGNAL_SECONDS):
                STOP.gentle = False
                STOP.interrupt(self._thread)
