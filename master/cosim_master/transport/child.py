"""A worker that the master starts. It gets its orders on standard input, and leaves when that closes."""

import _thread
import json
import os
import signal
import sys
import threading
import time

from cosim_master.engine.collector import relax_collector

GRACE_SECONDS = 1.5


def main() -> None:
    relax_collector()
    orders = json.loads(sys.stdin.readline())
    sys.path += [entry for entry in orders["path"] if entry not in sys.path]
    # The pipe gets a descriptor of its own, so that a unit's programs cannot read from it.
    pipe = os.dup(0)
    with open(os.devnull) as nothing:  # noqa: PTH123
        os.dup2(nothing.fileno(), 0)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=_follow_master, args=(pipe,), daemon=True).start()
    try:
        from cosim_master.engine.host import Host
        from cosim_master.transport.worker import Connection, serve

        serve(Connection(orders["address"], orders["name"], orders["identity"].encode(), float("inf")), Host())
    except KeyboardInterrupt:
        pass
    sys.stdout.flush()
    os._exit(0)  # Unloading numba would only keep the master waiting.


def _follow_master(pipe: int) -> None:
    """The pipe closes when the master ends, however it does. Units get a moment to terminate."""
    os.read(pipe, 1)
    if sys.platform == "win32":
        _thread.interrupt_main()
    else:  # A real signal also ends a sleep.
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    time.sleep(GRACE_SECONDS)
    os._exit(1)


if __name__ == "__main__":
    main()
