"""A master that is too simple to be wrong: one step at a time, every row kept, the rules read off the design.

It shares no code with the real one. It knows only scenarios of toy_units.Mixer, with times in whole seconds.
"""

import numpy as np

from cosim import SECOND
from cosim.context import Context
from cosim.loading import load_parameters
from cosim.random import substream
from cosim.sensors import READING, Sensor, sense, sensor_array
from cosim.testing import Rig
from toy_units import Mixer


class NotYet(Exception):
    pass


def seconds(text):
    return int(text.split()[0])


class Series:
    def __init__(self, step, start, after, discrete=False):
        self.step, self.start, self.after, self.discrete, self.rows = step, start, after, discrete, []

    def row(self, index):
        if index >= len(self.rows):
            raise NotYet
        return self.rows[index]

    def read(self, t, h, port, initial=None):
        before = self.start if initial is None else initial
        if self.after or port.measurement:
            return before if t < 0 else self.start if t < self.step else self.row(t // self.step - 1)
        if self.discrete or port.discrete:
            return before if t < 0 else self.row(t // self.step)
        return sum(before if second < 0 else self.row(second // self.step) for second in range(t, t + h)) / h


class Measured(Series):
    def __init__(self, source, sensor, key):
        self.source, self.key = source, substream(key, 0)
        self.sensor = sensor_array(load_parameters(Sensor, sensor), "1", source.step * SECOND, source.start)
        super().__init__(source.step, self.sensor[READING], after=True)

    def row(self, index):
        while len(self.rows) <= index:
            k, step = len(self.rows), self.step * SECOND
            value = self.source.row(k)
            first = (self.source.row(k - 1) if k else self.source.start) if self.source.after else value
            self.rows.append(sense(self.sensor, self.key, k * step, step, first, value))
        return self.rows[index]


class Naive:
    def __init__(self, scenario):
        self.scenario, self.duration = scenario, seconds(scenario["run"]["duration"])
        self.rigs, self.series, self.links = {}, {}, []
        self.received = {}
        for name, table in scenario["units"].items():
            rig = self.rigs[name] = Rig(Mixer, {"gain": table["gain"]}, step=table["step"])
            for key, port in rig.context.outputs.items():
                start = np.zeros(port.width) if port.components else rig.unit.start_values().get(key, port.start)
                self.series[f"{name}.{key}"] = Series(
                    seconds(table["step"]), start, port.timing == "after", port.discrete
                )
        for link in scenario["links"]:
            source = self.series[link["from"]]
            if "sensor" in link:
                seed = scenario["run"]["seed"]
                owner = Context(name=link["to"], start=None, step=1, duration=1, until=1, seed=seed)
                source = Measured(source, link["sensor"], owner.stream("noise"))
            self.links.append((link, source))

    def run(self):
        """Every output's rows, or None if the units stall."""
        while any([self.try_step(name) for name in self.rigs]):  # noqa: C419 - every unit gets its turn
            pass
        if any(rig.time < self.duration * SECOND for rig in self.rigs.values()):
            return None
        return {name: np.array(([s.start] if s.after else []) + s.rows) for name, s in self.series.items()}

    def firings(self, event, t):
        """The times up to t at which the event fires."""
        if "when" not in event:
            at = seconds(event["at"])
            return range(at, t + 1, seconds(event["every"]) if "every" in event else 10**9)
        when, armed, times = event["when"], True, []
        for check in range(0, t + 1, seconds(when["period"])):
            value = self.series[when["signal"]].read(check, 1, self.rigs["u0"].context.inputs["probe"])
            if armed and value > when["above"]:
                armed = False
                times.append(check)
            elif value <= when["above"] - when["hysteresis"]:
                armed = True
        return times

    def try_step(self, name):
        rig = self.rigs[name]
        t, h = rig.time // SECOND, rig.context.step // SECOND
        if t >= self.duration:
            return False
        inputs, in_force = {}, {}
        try:
            for link, source in self.links:
                unit, key = link["to"].split(".")
                if unit == name:
                    delay = seconds(link.get("delay", "0 s"))
                    inputs[key] = inputs.get(key, 0) + source.read(
                        t - delay, h, rig.context.inputs[key], link.get("initial")
                    )
            for order, event in enumerate(self.scenario["events"]):
                lasts = seconds(event["lasts"]) if "lasts" in event else np.inf
                for verb in ("release", "repair", "set", "fault"):
                    for target in (target for target in event.get(verb, ()) if target.startswith(f"{name}.")):
                        ends = verb in ("set", "fault")
                        entries = in_force.setdefault((target.split(".")[1], verb in ("fault", "repair")), [])
                        for time in self.firings(event, t):
                            if not ends or t < time + lasts:
                                entries.append((time, order, ends, event[verb][target] if ends else None))
        except NotYet:
            return False
        latest = {key: max(entries) for key, entries in in_force.items() if entries}
        gain = latest.get(("gain", False), [None])[-1]
        rig.unit.set_parameter("gain", self.scenario["units"][name]["gain"] if gain is None else gain)
        for key in ("drive", "probe"):
            override, received = latest.get((key, False), [None])[-1], self.received.setdefault((name, key), [])
            value = inputs.get(key, rig.context.inputs[key].default) if override is None else override
            since, *_, fault = latest.get((key, True), [0, None])
            first = -(-since // h)
            match fault:
                case {"kind": "bias", "value": size}:
                    value += size
                case {"kind": "gain", "value": size}:
                    value *= size
                case {"kind": "drift", "value": size}:
                    value += size * (t - first * h) / 86400
                case {"kind": "dropout"}:
                    value = 0.0
                case {"kind": "stuck"} if first:
                    value = received[first - 1]
            received.append(value)
            inputs[key] = value
        for key, rows in rig.advance(1, inputs).items():
            self.series[f"{name}.{key}"].rows.append(rows[0])
        return True
