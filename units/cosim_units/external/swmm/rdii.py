"""The RDII of linked gauges. SWMM computes its own before the run, so this is computed here and fed to the nodes."""

import datetime
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from cosim import Array, Problem
from cosim_units.external.swmm.hydrographs import read_hydrographs, read_sewersheds
from cosim_units.external.swmm.inflow import LEAST_FLOW
from cosim_units.external.swmm.network import GRAMS, number, seconds_in
from cosim_units.external.swmm.working_copy import WorkingCopy, feeder
from cosim_units.hydrology import RDII, Hydrology, HydrologyParameters, Inflows

if TYPE_CHECKING:
    from cosim_units.external.swmm.engine import Engine


class LinkedRdii:
    """Takes the RDII of ``gauges`` out of a copy that follows their rain. ``linked`` nodes get linked water."""

    def __init__(self, copy: WorkingCopy, gauges: Collection[str], linked: Collection[str]) -> None:
        network = self._network = copy.network
        spelt, sheds = {node.upper(): node for node in network.nodes}, read_sewersheds(network)
        names = [shed.hydrograph for shed in sheds.values()]
        self._hydrographs, _ = read_hydrographs(network, names, seconds_in(copy.options["WET_STEP"]))
        self._sheds = {  # The line of an unknown node stays, for SWMM to refuse.
            spelt[node.upper()]: shed
            for node, shed in sheds.items()
            if node.upper() in spelt and self._hydrographs[shed.hydrograph].gauge in gauges
        }
        for entry in network.section("RDII"):
            if spelt.get(entry.word(0)) in self._sheds:
                copy.lines[entry.index] = ""
        stated = {entry.words[0]: number(entry.word(4)) for entry in network.section("POLLUTANT")}
        self._concentrations = {name: value for name, value in stated.items() if value}
        # All inflow that is set at a node has one concentration, so RDII that differs from the rest needs a feeder.
        fed = {name.upper() for name in (*network.names("INFLOW"), *linked) if self._concentrations}
        self._mixed = {node for node in self._sheds if node.upper() in fed or network.states_concentration(node)}
        self._inlets = []
        for at, node in enumerate(self._sheds):
            self._inlets.append(feeder(at, "rdii") if node in self._mixed else node)
            if node not in self._mixed:
                if self._concentrations:
                    copy.add_inlet(node, self._concentrations)
            elif node not in network.outfalls:
                copy.add_feeder(self._inlets[-1], node, self._concentrations)

    def problems(self) -> Iterator[Problem]:
        for node in self._network.outfalls:
            if node in self._sheds and node in self._mixed:
                cause = f"the RDII of linked rain would take on the pollutants of the inflow at the outfall {node}"
                yield Problem("file", cause, "Move its line in [RDII] to a node above it.")

    def start(self, engine: "Engine", start: datetime.datetime, step: int, pollutants: Collection[str]) -> None:
        """``start`` is the file's, since the hydrographs follow its months."""
        shared = HydrologyParameters(unit_hydrographs=self._hydrographs)
        self._hydrology = Hydrology(shared, [Inflows(rdii=(shed,)) for shed in self._sheds.values()], start, step)
        self._setters = [engine.setter("in", inlet) for inlet in self._inlets]
        self._flows = dict.fromkeys(self._inlets, 0.0)
        units = self._network.pollutants
        grams = (self._concentrations.get(name, 0.0) * GRAMS[units[name]] for name in pollutants)
        self._per_flow: Array = np.array([1.0, *grams])

    def added_to(self, node: str, put: Callable[[float], None]) -> Callable[[float], None]:
        """A node has one inflow that can be set, which linked water shares with the RDII of the same step."""
        return lambda flow: put(flow + self._flows.get(node, 0.0))

    def step(self, time: int, rain: Mapping[str, float]) -> Array:
        """Sets one step's inflows from each gauge's mm/h. Returns their sum in m3/d, and each pollutant's in g/d."""
        flows = self._hydrology.advance(time, np.array([[rain[gauge] for gauge in self._hydrology.gauges]]))[0, :, RDII]
        flows[flows < LEAST_FLOW] = 0.0
        for inlet, put, flow in zip(self._inlets, self._setters, flows.tolist(), strict=True):
            self._flows[inlet] = flow
            put(flow)
        return self._per_flow * float(flows.sum())
