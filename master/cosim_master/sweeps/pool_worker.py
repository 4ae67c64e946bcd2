"""A process of the local pool. It reads a job and then requests, and answers each with a row."""

import os
import queue
import sys
import threading
from typing import IO

import msgspec

from cosim_master.plan.registry import describe_error
from cosim_master.sweeps.job import Job, Request, Row, run_point


def send(pipe: IO[bytes], message: object) -> None:
    data = msgspec.msgpack.encode(message)
    pipe.write(len(data).to_bytes(8, "little"))
    pipe.write(data)
    pipe.flush()


def receive(pipe: IO[bytes]) -> bytes:
    head = pipe.read(8)
    data = pipe.read(size := int.from_bytes(head, "little"))
    if len(head) < 8 or len(data) < size:
        raise EOFError
    return data


def main() -> None:
    # A unit may print or read, so the pipes leave the standard streams.
    orders, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                inbox.put(receive(orders))
        except (EOFError, OSError):
            sys.stdout.flush()
            os._exit(0)  # The pool is closed or its owner dead, and a run may take hours.

    threading.Thread(target=listen, daemon=True).start()
    job = msgspec.msgpack.decode(inbox.get(), type=Job)
    while True:
        request = msgspec.msgpack.decode(inbox.get(), type=Request)
        try:
            row = run_point(job, request)
        except Exception as error:
            row = Row(request.point, describe_error(error))
        send(answers, row)


if __name__ == "__main__":
    try:
        main()
    finally:
        os._exit(1)  # Python would wait for the thread that reads.
