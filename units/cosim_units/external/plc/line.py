"""The line to a device. It runs in a thread, so that a device that hangs never holds up a cycle."""

import abc
import asyncio
import contextlib
import math
import threading
from collections.abc import Sequence
from time import monotonic
from typing import Generic, Literal, NamedTuple, TypeVar

from cosim import InputError

PointT = TypeVar("PointT")
LAST_COUNT = 32767
"""The counter runs from 1 to this and round again, so it fits any 16-bit integer. 0 is a device that just started."""
_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 0.02, 0.5
_LONGEST_PAUSE_SECONDS = 0.02
_CONNECT_SECONDS = 10.0


class DeviceBusy(Exception):
    """The device, or a gateway before it, cannot serve a request just now. The connection is sound."""


class Driver(abc.ABC, Generic[PointT]):
    """One protocol. A fault of the connection may raise anything; a point that the device refuses, ``InputError``."""

    def __init__(self) -> None:
        self.doubts: dict[PointT, str] = {}
        """Why a point was read as NaN."""
        self.refused = ""
        """The last request that went wrong in a way that only a warning can tell."""

    @abc.abstractmethod
    async def connect(self) -> None: ...

    @abc.abstractmethod
    async def read(self, points: Sequence[PointT]) -> list[float]:
        """NaN for a point that has no good value."""

    @abc.abstractmethod
    async def write(self, points: Sequence[PointT], values: Sequence[float]) -> None: ...

    @abc.abstractmethod
    async def close(self) -> None: ...

    @abc.abstractmethod
    def as_sent(self, point: PointT, value: float) -> "Sent":
        """What becomes of a value on its way to the device."""

    async def verify(self, points: Sequence[PointT]) -> None:
        """Raise if the device lacks one of them."""
        await self.read(points)

    def was_heard(self) -> bool:
        """Whether the device gave a sign of life since the last call. To a client, every answer is one."""
        return True


class Sent(NamedTuple):
    """A value as the device gets it, and the change that the user should hear of."""

    value: float
    change: Literal["", "clipped", "rounded"]

    @classmethod
    def whole(cls, value: float, low: float, high: float) -> "Sent":
        """As an integer within these limits."""
        sent = round(min(max(value, low), high))
        if math.isclose(sent, value, rel_tol=1e-9, abs_tol=1e-9):
            return cls(sent, "")
        return cls(sent, "rounded" if low <= value <= high else "clipped")


class Points(NamedTuple, Generic[PointT]):
    """Every value that is exchanged with a device."""

    inputs: Sequence[PointT]
    outputs: Sequence[PointT]
    counter: PointT | None
    echo: PointT | None


class Cycle(NamedTuple):
    """The values of one numbered exchange."""

    number: int
    values: list[float]


class Line(Generic[PointT]):
    """Writes the inputs and then the counter; reads the echo and then the outputs. That order keeps a cycle whole."""

    def __init__(self, driver: Driver[PointT], points: Points[PointT], patience: float) -> None:
        self.driver, self.points, self._patience = driver, points, max(patience, 1.0)
        self.trouble = "it has made no request"
        """Why there was no answer, as far as is known."""
        self.refusal: InputError | None = None
        """What the device refuses, for as long as it does."""
        self._retry = _RETRY_SECONDS
        self.ready = threading.Event()
        self._number = 0
        self._asked: Cycle | None = None
        self._answer: Cycle | None = None
        self._answered = threading.Condition()
        self._loop, self._wake = asyncio.new_event_loop(), asyncio.Event()
        self._task = self._loop.create_task(self._keep_connected())
        self._thread = threading.Thread(target=self._run, name="device", daemon=True)
        self._thread.start()

    def exchange(self, values: list[float], seconds: float, *, exact: bool) -> list[float] | None:
        """Send one cycle and wait for its answer. Unless ``exact``, a late answer to an earlier cycle will do."""
        self._number = self._number % LAST_COUNT + 1
        self._asked = Cycle(self._number, values)
        self._loop.call_soon_threadsafe(self._wake.set)
        with self._answered:
            came = self._answered.wait_for(lambda: self._answer and self._answer.number == self._number, seconds)
            answer, self._answer = self._answer, None
        return answer.values if answer and (came or not exact) else None

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join(2.0)
        if not self._thread.is_alive():
            self._loop.close()

    def _run(self) -> None:
        with contextlib.suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._task)
        for task in (left := asyncio.all_tasks(self._loop)):
            task.cancel()
        if left:
            self._loop.run_until_complete(asyncio.wait(left, timeout=0.5))

    async def _keep_connected(self) -> None:
        # A library may turn our cancellation into an error of its own.
        while not self._task.cancelling():
            try:
                async with asyncio.timeout(_CONNECT_SECONDS):
                    await self.driver.connect()
                await self._greet()
                await self._converse()
            except Exception as error:  # Each library has its own ways to say that a connection broke.
                self.trouble = str(error) or ("it did not answer" if isinstance(error, TimeoutError) else repr(error))
                self.refusal = error if isinstance(error, InputError) else None
            finally:
                with contextlib.suppress(Exception):
                    await asyncio.wait_for(self.driver.close(), 0.5)
            await self._back_off()

    async def _back_off(self) -> None:
        """A small PLC has few connections, and little time for a client that hammers it."""
        await asyncio.sleep(self._retry)
        self._retry = min(2 * self._retry, _LONGEST_RETRY_SECONDS)

    async def _greet(self) -> None:
        """Try every point, and count on from the device's echo, which an earlier run may have left there."""
        points = self.points
        handshake = [] if points.counter is None or points.echo is None else [points.counter, points.echo]
        while not self.ready.is_set():
            while not self.driver.was_heard():
                self.trouble = self.driver.refused or self.trouble
                await asyncio.sleep(_RETRY_SECONDS)
            try:
                async with asyncio.timeout(_CONNECT_SECONDS):
                    await self.driver.verify([*points.inputs, *points.outputs, *handshake])
                    counts = [count for count in await self.driver.read(handshake) if math.isfinite(count)]
            except DeviceBusy as error:
                self.trouble = str(error)
                await self._back_off()
            else:
                self._number, self._retry = int(max(counts, default=0) % (LAST_COUNT + 1)), _RETRY_SECONDS
                self.ready.set()

    async def _converse(self) -> None:
        sent, echoed, since, done = None, None, 0.0, False
        while not self._task.cancelling():
            self._wake.clear()
            if (asked := self._asked) is None or (asked is sent and done):
                await self._wake.wait()
                continue
            try:
                async with asyncio.timeout(self._patience):
                    if asked is not sent:
                        await self._send(asked)
                        sent, since = asked, monotonic()
                    number = await self._echo(asked)
                    if number == asked.number or (number and echoed is not None and number != echoed):
                        await self._fetch(number)
                    done, echoed, self.refusal, self._retry = number == asked.number, number, None, _RETRY_SECONDS
            except (DeviceBusy, InputError) as error:  # A new connection would not help.
                self.trouble, self.refusal = str(error), error if isinstance(error, InputError) else None
                done = False
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._wake.wait(), self._retry)
                self._retry = min(2 * self._retry, _LONGEST_RETRY_SECONDS)
                continue
            # Quick devices are asked again at once, slow ones ever less often.
            if not done and (waited := monotonic() - since) > 0.001:
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._wake.wait(), min(waited / 4, _LONGEST_PAUSE_SECONDS))
            elif not done:
                await asyncio.sleep(0)

    async def _send(self, cycle: Cycle) -> None:
        await self.driver.write(self.points.inputs, cycle.values)
        if self.points.counter is not None:
            await self.driver.write([self.points.counter], [cycle.number])
        silence = "it made no request" if self.points.echo is None else "it did not echo the counter"
        self.trouble = self.driver.refused or silence

    async def _echo(self, asked: Cycle) -> int:
        if self.points.echo is None:
            return asked.number if self.driver.was_heard() else 0
        [echo] = await self.driver.read([self.points.echo])
        return round(echo) if math.isfinite(echo) else 0

    async def _fetch(self, number: int) -> None:
        values = await self.driver.read(self.points.outputs)
        with self._answered:
            self._answer = Cycle(number, values)
            self._answered.notify()
