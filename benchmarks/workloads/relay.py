"""A bare ZeroMQ relay round the ring, through one ROUTER: the floor for any master that sits in the middle."""

import subprocess
import sys
import time

import zmq

from benchmarks.peers.ring import UNITS, WIDTH


def relay_seconds(steps: int) -> float:
    with zmq.Context() as context, context.socket(zmq.ROUTER) as router:
        router.rcvtimeo, router.linger = 60_000, 0
        port = router.bind_to_random_port("tcp://127.0.0.1")
        command = [sys.executable, "-m", __name__, str(port)]
        workers = [subprocess.Popen(command) for _ in range(UNITS)]
        try:
            identities, row = [router.recv_multipart()[0] for _ in workers], bytes(8 * WIDTH)
            began = time.perf_counter()
            for _ in range(steps):
                for identity in identities:
                    router.send(identity, zmq.SNDMORE)
                    router.send(row)
                    _, row = router.recv(), router.recv()
            return time.perf_counter() - began
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


if __name__ == "__main__":
    dealer = zmq.Context().socket(zmq.DEALER)
    dealer.rcvtimeo, dealer.linger = 60_000, 0
    dealer.connect(f"tcp://127.0.0.1:{sys.argv[1]}")
    dealer.send(b"")
    while True:
        dealer.send(dealer.recv())
