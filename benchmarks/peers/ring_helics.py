"""The coupling workload on HELICS: ten threads on an inproc core, or ten processes on zmq cores over loopback."""

import argparse
import json
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import helics as h

from benchmarks.peers.ring import UNITS, WIDTH, arguments, gain_of, report

LOOPBACK = "--local_interface=tcp://127.0.0.1"
PERIOD = 100.0


def federate(index: int, given: argparse.Namespace) -> list[float]:
    """Returns when it began and ended stepping, and its share of the checksum. Time offsets put the units in order."""
    info = h.helicsCreateFederateInfo()
    h.helicsFederateInfoSetCoreTypeFromString(info, "zmq" if given.processes else "inproc")
    if given.processes:
        broker = f"--broker_address=tcp://127.0.0.1 --brokerport={given.port}"
        h.helicsFederateInfoSetCoreInitString(info, f"--federates=1 {LOOPBACK} {broker}")
    else:
        h.helicsFederateInfoSetCoreName(info, "core")
    h.helicsFederateInfoSetTimeProperty(info, h.HELICS_PROPERTY_TIME_PERIOD, PERIOD)
    h.helicsFederateInfoSetTimeProperty(info, h.HELICS_PROPERTY_TIME_OFFSET, float(index))
    h.helicsFederateInfoSetFlagOption(info, h.HELICS_FLAG_UNINTERRUPTIBLE, True)
    own = h.helicsCreateValueFederate(f"u{index}", info)
    output, source = h.helicsFederateRegisterGlobalPublication(own, f"x{index}", h.HELICS_DATA_TYPE_VECTOR, ""), None
    if index or given.ring:
        source = h.helicsFederateRegisterSubscription(own, f"x{(index - 1) % UNITS}", "")
        h.helicsInputSetDefaultVector(source, [0.0] * WIDTH)
    gain, x, u, total = gain_of(index), [0.0] * WIDTH, [0.0] * WIDTH, 0.0
    h.helicsFederateEnterExecutingMode(own)
    began = time.monotonic()
    for step in range(1, given.steps + 1):
        h.helicsFederateRequestTime(own, PERIOD * step + index)
        if source is not None:
            u = h.helicsInputGetVector(source)
        x = [0.5 * mine + gain * other + 1.0 for mine, other in zip(x, u, strict=True)]
        total += sum(x)
        h.helicsPublicationPublishVector(output, x)
    ended = time.monotonic()
    h.helicsFederateDisconnect(own)
    return [began, ended, total]


def in_threads(given: argparse.Namespace) -> list[list[float]]:
    broker = h.helicsCreateBroker("inproc", "broker", f"--federates={UNITS}")
    core = h.helicsCreateCore("inproc", "core", f"--federates={UNITS} --broker=broker")
    h.helicsCoreConnect(core)
    with ThreadPoolExecutor(UNITS) as pool:
        rows = list(pool.map(federate, range(UNITS), [given] * UNITS))
    h.helicsCoreWaitForDisconnect(core, 5000)
    h.helicsBrokerWaitForDisconnect(broker, 5000)
    return rows


def in_processes() -> list[list[float]]:
    # HELICS takes the ports after its broker's as well, so stay below those that the system hands out.
    port = next(port for port in range(24600, 30000, 200) if _is_free(port))
    broker = h.helicsCreateBroker("zmq", "broker", f"--federates={UNITS} {LOOPBACK} --port={port} --loglevel=error")
    command = [sys.executable, "-m", "benchmarks.peers.ring_helics", *sys.argv[1:], f"--port={port}"]
    workers = [subprocess.Popen([*command, f"--worker={n}"], stdout=subprocess.PIPE, text=True) for n in range(UNITS)]
    try:
        printed = [worker.communicate(timeout=300)[0] for worker in workers]
    finally:
        for worker in workers:
            worker.kill()
    h.helicsBrokerWaitForDisconnect(broker, 5000)
    return [json.loads(line)["row"] for text in printed for line in text.splitlines() if line.startswith("{")]


def _is_free(port: int) -> bool:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return False
    return True


if __name__ == "__main__":
    options = arguments()
    if options.worker is not None:
        print(json.dumps({"row": federate(options.worker, options)}), flush=True)
    else:
        starts, ends, totals = zip(*(in_processes() if options.processes else in_threads(options)), strict=True)
        report(max(ends) - min(starts), sum(totals))
    h.helicsCloseLibrary()
