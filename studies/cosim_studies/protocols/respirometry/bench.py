"""Steps 1 to 3: a plant, the tank that is measured and the input that is moved, as scenarios for the master."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from cosim import DAY, MINUTE, Array, Duration, InputError, Param, Parameters, Problem, Quantity
from cosim.clock import format_duration
from cosim.errors import suggest
from cosim.loading import dump_value, load_parameters
from cosim.sensors import Sensor
from cosim_master import run
from cosim_studies.protocols.respirometry.tuning import Tuning
from cosim_units.influent.benchmark_file import read_influent
from cosim_units.influent.benchmark_weather import DAYS
from cosim_units.plant.design import moved_by, resolve
from cosim_units.plant.parameters import PlantParameters
from cosim_units.plant.presets import BSM1_INFLUENT
from cosim_units.plant.signals import handles

RATE = "mg/(l h)"
_HIGHEST_OXYGEN = 6.0
_ON_OFF_FLOW = 6000.0
_SLOW_TRACKING = 10
"""The daily swing drives the input to its limits. Quick anti-windup would then pull the mean off its set point."""


class Choices(Parameters, frozen=True, kw_only=True):
    """What the user picks, named as the command's options. Without files the influent is generated."""

    configuration: Literal["carbon", "nitrification", "nitrogen"] = "carbon"
    tank: Annotated[int, Param(minimum=1, maximum=3)] = 3
    input: str = "waste_flow"
    controller: Literal["P", "PI", "PID"] = "PI"
    setpoint: Annotated[float | None, Param(unit=RATE, above=0)] = None
    interval: Duration = 15 * MINUTE
    lag: Duration = 0
    noise: Annotated[float, Param(unit=RATE, minimum=0)] = 0.0
    dry: Path | None = None
    storm: Path | None = None
    evaluations: Annotated[int, Param(minimum=0, maximum=10_000)] = 30
    seed: Annotated[int, Param(minimum=0)] = 0

    def problems(self) -> Iterator[Problem]:
        if self.interval not in (MINUTE, 5 * MINUTE, 15 * MINUTE):
            yield Problem("interval", "does not suit the protocol", "Give 1, 5 or 15 min.")
        if (self.dry is None) != (self.storm is None):
            yield Problem("dry" if self.storm else "storm", "is missing", "Give both files, or neither.")

    def respirometer(self) -> Sensor | None:
        """Eight lags, like BSM1's analysers. None measures perfectly."""
        noise = Quantity(self.noise, RATE)
        return Sensor(response=self.lag, lags=8, noise=noise) if self.lag or self.noise else None


def read_choices(options: Mapping[str, object]) -> Choices:
    """From the command's options, where None means not given. Files are read now, so that a bad one stops it early."""
    try:
        choices = load_parameters(Choices, {key: value for key, value in options.items() if value is not None})
    except InputError as error:
        raise InputError.of(Problem(f"--{item.place}", item.cause, item.mend) for item in error.problems) from None
    for file in filter(None, (choices.dry, choices.storm)):
        if (length := read_influent(file).length) != DAYS * DAY:
            raise InputError(f"covers {format_duration(length)}", f"Give {DAYS} days, as in BSM1.", file=str(file))
    return choices


class Trace(NamedTuple):
    """One run: the true respiration rate, the input and S_S over time, and the plant's criteria."""

    days: Array
    rate: Array
    command: Array
    substrate: Array
    criteria: Mapping[str, float]

    def last(self, days: float) -> "Trace":
        kept = self.days >= self.days[-1] - days - 1e-9
        return Trace(self.days[kept], self.rate[kept], self.command[kept], self.substrate[kept], self.criteria)

    def mean_rate(self) -> float:
        return float(np.trapezoid(self.rate, self.days) / (self.days[-1] - self.days[0]))


class Bench:
    """Builds and runs the scenarios of the protocol. Every run starts from the steady state under constant load."""

    def __init__(self, choices: Choices) -> None:
        self.choices = choices
        self.warnings: dict[str, None] = {}
        self._plant: dict[str, Any] = {"preset": f"spanjers-{choices.configuration}"}
        design = resolve(load_parameters(PlantParameters, self._plant))
        self._flow_scale = design.steady_influent.flow / BSM1_INFLUENT.flow
        ranges = {name: (item.unit, item.fixed, item.largest) for name, item in handles(design).items()}
        del ranges["feed_1"]
        for name, loop in design.loops.items():
            ranges[f"{name}_setpoint"] = ("g/m3", loop.setpoint or 0.0, _HIGHEST_OXYGEN)
            if choices.input in moved_by(loop):
                self._plant["loops"] = {name: False}
        if choices.input not in ranges:
            raise InputError(f"'{choices.input}' is no input", suggest(choices.input, ranges), place="--input")
        self.unit, self.nominal, self.largest = ranges[choices.input]
        self._rate = f"plant.respiration.{choices.tank}"

    def load(self, *weathers: str) -> dict[str, Any]:
        """The influent's table for a fortnight of each weather, from the user's files if there are any."""
        files = {"dry": self.choices.dry, "storm": self.choices.storm}
        if all(files.get(weather) for weather in weathers):
            return {"file": [str(files[weather]) for weather in weathers], "repeat": True}
        return {"weather": list(weathers) if weathers[0] in files else weathers[0], "flow_scale": self._flow_scale}

    def scenario(self, load: Mapping[str, Any], days: float, step: int = 15 * MINUTE) -> dict[str, Any]:
        """In open loop. The step is ``step`` or the controller's interval, whichever is shorter."""
        step = min(step, self.choices.interval)
        return {
            "run": {"duration": duration(days), "step": format_duration(step), "seed": self.choices.seed},
            "units": {
                "influent": {"type": "benchmark-influent", **load},
                "plant": {"type": "plant", **self._plant, "measure": ["respiration", "S_S", "effluent"]},
            },
            "links": [{"from": "influent.out", "to": "plant.in"}],
            "events": [],
        }

    def closed(
        self, scenario: dict[str, Any], tuning: Tuning, setpoint: float, changes: Sequence[tuple[float, float]] = ()
    ) -> dict[str, Any]:
        """With the respiration controller. ``changes`` are days and the set points from them on."""
        controller = {"type": "pid", "setpoint": f"{setpoint!r} {RATE}", "gain": tuning.gain, "bias": self.nominal}
        controller["maximum"] = f"{self.largest!r} {self.unit}" if self.unit != "1" else self.largest
        controller["integral_time"] = duration(tuning.integral_time)
        controller["tracking_time"] = duration(_SLOW_TRACKING * tuning.integral_time)
        controller["derivative_time"] = duration(tuning.derivative_time)
        scenario["events"] += [{"at": duration(day), "set": {"controller.setpoint": value}} for day, value in changes]
        return self._connect(scenario, controller, "measurement")

    def on_off(self, scenario: dict[str, Any], setpoint: float) -> dict[str, Any]:
        """Stephenson et al. (1981): a pump (of assumed size) runs from 03:00 to 08:00 while the rate is too high."""
        case = {"when": f"respiration > {setpoint!r} {RATE}", "then": f"{_ON_OFF_FLOW} m3/d"}
        scenario["units"]["plant"]["maxima"] = {"waste_flow": _ON_OFF_FLOW}
        scenario["events"] += [
            {"at": "0 h", "lasts": "3 h", "set": {"plant.waste_flow": 0}},
            {"at": "8 h", "every": "1 d", "lasts": "19 h", "set": {"plant.waste_flow": 0}},
        ]
        return self._connect(scenario, {"type": "rule", "cases": [case], "otherwise": "0 m3/d"}, "respiration")

    def _connect(self, scenario: dict[str, Any], controller: dict[str, Any], port: str) -> dict[str, Any]:
        reading: dict[str, Any] = {"from": self._rate, "to": f"controller.{port}"}
        if respirometer := self.choices.respirometer():
            reading["sensor"] = dump_value(Sensor, respirometer)
        scenario["units"]["controller"] = controller | {"step": format_duration(self.choices.interval)}
        scenario["links"] += [reading, {"from": "controller.out", "to": f"plant.{self.choices.input}"}]
        return scenario

    def run(self, scenario: dict[str, Any], *, heed: bool = True) -> Trace:
        """With ``heed``, the run's warnings are kept for the user."""
        signals = [self._rate, f"plant.S_S.{self.choices.tank}"]
        if self.choices.input == "waste_flow":  # What the pump does, also while an event holds it.
            scenario["units"]["plant"]["measure"] = ["respiration", "S_S", "flows"]
            signals.append("plant.flows.waste")
        elif "controller" in scenario["units"]:
            signals.append("controller.out")
        results = run(scenario | {"record": {"signals": signals}}, workers=0, report=False)
        rate, substrate, *command = (results.series(name)[name] for name in signals)
        if heed:
            self.warnings |= dict.fromkeys(results.warnings)
        days, *command_days = (
            (series.index.to_numpy() - rate.index.to_numpy()[0]) / np.timedelta64(1, "D") for series in (rate, *command)
        )
        moved = np.interp(days, command_days[0], command[0]) if command else np.full(len(days), self.nominal)
        return Trace(days, rate.to_numpy(), moved, substrate.to_numpy(), results.criteria["plant"])


def duration(days: float) -> str:
    """As a scenario writes it, to the second."""
    return format_duration(round(days * 86_400) * (DAY // 86_400))
