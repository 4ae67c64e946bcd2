"""A worker that the master starts. It gets its orders on standard input, and leaves when that closes."""

import json
import os
import signal
import sys
import threading
import time

from cosim_master.engine.collector import relax_collector
from cosim_master.engine.stopping import STOP

GRACE_SECONDS = 1.5


def main() -> None:
    relax_collector()
    orders = json.loads(sys.stdin.readline())
    sys.path += [entry for entry in orders["path"] if entry not in sys.path]
    # The pipe gets a descriptor of its own, so that a unit's programs cannot read from it.
    pipe = os.dup(0)
    with open(os.devnull) as nothing:  # noqa: PTH123
        os.dup2(nothing.fileno(), 0)
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # It ends a unit that sleeps, so it may not be ignored.
    STOP.take_signals()
    threading.Thread(target=_follow_master, args=(pipe,), daemon=True).start()
    try:
        from cosim_master.engine.footprint import Footprint
        from cosim_master.engine.host import Host
        from cosim_master.transport.worker import Connection, serve

        connection = Connection(orders["address"], orders["name"], orders["identity"].encode(), float("inf"))
        serve(connection, Host(Footprint(orders["footprint"])))
    except KeyboardInterrupt:
        pass
    sys.stdout.flush()
    if STOP.signal and not STOP.shared:  # So that the master can say what ended it.
        signal.signal(STOP.signal, signal.SIG_DFL)
        signal.raise_signal(STOP.signal)
    os._exit(0)  # Unloading numba would only keep the master waiting.


def _follow_master(pipe: int) -> None:
    """The pipe closes when the master ends, however it does. Units get a moment to terminate."""
    while os.read(pipe, 1):
        STOP.shared = True
    STOP.interrupt(threading.main_thread().ident or 0)
    time.sleep(GRACE_SECONDS)
    os._exit(1)


if __name__ == "__main__":
    main()
