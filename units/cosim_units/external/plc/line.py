"""The line to a device. It runs in a thread, so that a device that hangs never holds up a cycle."""

import abc
import asyncio
import contextlib
import math
import threading
from collections.abc import Sequence
from time import monotonic
from typing import Generic, NamedTuple, TypeVar

from cosim import InputError

PointT = TypeVar("PointT")
LAST_COUNT = 32767
"""The counter runs from 1 to this and round again, so it fits any 16-bit integer. 0 is a device that just started."""
_RETRY_SECONDS = 0.02
_LONGEST_PAUSE_SECONDS = 0.02
_CONNECT_SECONDS = 10.0


class Driver(abc.ABC, Generic[PointT]):
    """One protocol. A fault of the connection may raise anything; a point that the device refuses, ``InputError``."""

    @abc.abstractmethod
    async def connect(self) -> None: ...

    @abc.abstractmethod
    async def read(self, points: Sequence[PointT]) -> list[float]: ...

    @abc.abstractmethod
    async def write(self, points: Sequence[PointT], values: Sequence[float]) -> None: ...

    @abc.abstractmethod
    async def close(self) -> None: ...

    def was_heard(self) -> bool:
        """Whether the device gave a sign of life since the last call. To a client, every answer is one."""
        return True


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
                if isinstance(error, InputError) and not self.ready.is_set():
                    self.refusal = error
            finally:
                with contextlib.suppress(Exception):
                    await asyncio.wait_for(self.driver.close(), 0.5)
            await asyncio.sleep(_RETRY_SECONDS)

    async def _greet(self) -> None:
        """Try every point, and count on from the device's echo, which an earlier run may have left there."""
        if not self.ready.is_set():
            points = self.points
            handshake = [] if points.counter is None or points.echo is None else [points.counter, points.echo]
            while not self.driver.was_heard():
                await asyncio.sleep(_RETRY_SECONDS)
            async with asyncio.timeout(_CONNECT_SECONDS):
                values = await self.driver.read([*points.inputs, *points.outputs, *handshake])
            self._number = int(max(values[-2:]) % (LAST_COUNT + 1)) if handshake else 0
            self.ready.set()

    async def _converse(self) -> None:
        sent, echoed, since, done = None, None, 0.0, False
        while not self._task.cancelling():
            self._wake.clear()
            if (asked := self._asked) is None or (asked is sent and done):
                await self._wake.wait()
                continue
            async with asyncio.timeout(self._patience):
                if asked is not sent:
                    await self._send(asked)
                    sent, since = asked, monotonic()
                number = await self._echo(asked)
                done = number == asked.number
                if done or (number and echoed is not None and number != echoed):
                    await self._fetch(number)
                echoed = number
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
        self.trouble = "it made no request" if self.points.echo is None else "it did not echo the counter"

    async def _echo(self, asked: Cycle) -> int:
        if self.points.echo is None:
            return asked.number if self.driver.was_heard() else 0
        return round((await self.driver.read([self.points.echo]))[0])

    async def _fetch(self, number: int) -> None:
        values = await self.driver.read(self.points.outputs)
        if not all(map(math.isfinite, values)):
            self.trouble = "it gave a value that is not a finite number"
            return
        with self._answered:
            self._answer = Cycle(number, values)
            self._answered.notify()
