"""The inflows of many stores, advanced together."""

import datetime
import math
from collections.abc import Sequence

import numpy as np

from cosim import HOUR, MINUTE, Array, State
from cosim_units.hydrology import dry_weather, rdii, runoff
from cosim_units.hydrology.parameters import HydrologyParameters, Inflows, gauges_of, hydrographs_of

DRY_WEATHER, RUNOFF, RDII = range(3)
LONGEST_SUBSTEP = MINUTE


class Hydrology:
    """Turns rain and the calendar into the inflows of stores. Surfaces and soils start dry.

    The parameters must be free of ``problems``. ``step`` is in ns, and the calendar has no summer time.
    """

    def __init__(
        self, shared: HydrologyParameters, inflows: Sequence[Inflows], start: datetime.datetime, step: int
    ) -> None:
        self.gauges = gauges_of(shared, inflows)
        self._step, self._substeps = step, math.ceil(step / LONGEST_SUBSTEP)
        since_1970 = start.replace(tzinfo=None) - datetime.datetime(1970, 1, 1)
        self._first_hour, self._past_hour = divmod(since_1970 // datetime.timedelta(microseconds=1) * 1000, HOUR)
        self._calendar = dry_weather.calendar_of(shared.patterns, inflows)

        self._evaporation = np.broadcast_to(shared.evaporation.rate, 12) / 24
        self._dry_only = shared.evaporation.dry_only
        self._parts = runoff.parts_of(inflows, self.gauges)
        self._waters = np.zeros(len(self._parts), runoff.WATER)

        names = hydrographs_of(inflows)
        used = {name: shared.unit_hydrographs[name] for name in names}
        self._hydrographs, self._triangles, responses = rdii.tables_of(used, self.gauges, step, start.month)
        sheds = [(n, names.index(shed.hydrograph), shed.area) for n, one in enumerate(inflows) for shed in one.rdii]
        self._sheds = np.array(sheds, rdii.SHED)
        self._state: dict[str, Array] = {
            "surfaces": self._waters.view(np.float64),
            "responses": responses,
            "rings": np.zeros(self._hydrographs["length"].sum()),
        }

    def advance(self, time: int, rain: Array) -> Array:
        """The mean flows in m3/d by step, store and (DRY_WEATHER, RUNOFF, RDII), from ``time`` in ns since the start.

        ``rain`` is in mm/h, by step and by gauge in the order of ``gauges``. The caller refuses negative rain.
        """
        rain, hours = np.ascontiguousarray(rain, np.float64), self._step / HOUR
        if rain.shape[1:] != (len(self.gauges),):
            raise ValueError(f"rain of shape {rain.shape} does not have a column for each of {self.gauges}")
        # Each kind has a block of memory to itself, so a kind that is absent costs nothing.
        flows, months = np.zeros((3, len(rain), self._calendar.shape[-1])), np.empty(len(rain), np.int64)
        dry_weather.follow_calendar(
            self._calendar, self._first_hour, self._past_hour + time, self._step, flows[DRY_WEATHER], months
        )
        if len(self._parts):
            losses = self._evaporation[months], self._dry_only
            runoff.run_off(self._parts, self._waters, rain, *losses, hours, self._substeps, flows[RUNOFF])
        if len(self._sheds):
            tables, state = (self._hydrographs, self._triangles, self._sheds), self._state
            rdii.leak_in(*tables, state["responses"], state["rings"], rain, months, hours, flows[RDII])
        return flows.transpose(1, 2, 0)

    def get_state(self) -> State:
        """Copies of plain arrays."""
        return {name: array.copy() for name, array in self._state.items()}

    def set_state(self, state: State) -> None:
        """Take the state of a ``Hydrology`` with the same parameters and step."""
        for name, array in self._state.items():
            array[...] = np.reshape(state[name], array.shape)
