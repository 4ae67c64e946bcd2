"""The controller's ports, and what its links say about the fallback rule."""

import math
from collections.abc import Iterator

from cosim import Context, Description, Input, InputError, Output, Plot, Port, Problem, SubmodelRequest
from cosim.quantities import conversion
from cosim_units.rollouts.boundary import FORECAST, MEASURED
from cosim_units.rollouts.handles import Handles
from cosim_units.rollouts.parameters import RolloutsParameters

COMMAND, RULE, PREDICTED, ACTUAL = "command.", "rule.", "predicted.", "actual."
MODES = ("rule", "plan", "fallback")


def describe(parameters: RolloutsParameters, handles: Handles) -> Description:
    signals, inputs = parameters.signals(), {}
    outputs = {"mode": Output(doc="In force: 0 the rule, 1 a plan, 2 the rule as a fallback.", discrete=True)}
    for name, unit in handles.units.items():
        known = tuple(value for value in handles.values(name) if not math.isnan(value))
        released = len(known) < len(handles.values(name))
        outputs[COMMAND + name] = Output(unit, "A setting.", may_be_missing=released, commands=known)
        doc = "What the fallback rule sets. Without a link: the default of the input that the command drives."
        inputs[RULE + name] = Input(unit, doc, may_be_missing=released, default=0.0)
    for name in signals:
        outputs |= comparing(name, None)
    return Description(
        inputs=inputs,
        outputs=outputs,
        plots=(
            *(Plot(f"Plan: {name}", (COMMAND + name,), "step", rank=80) for name in handles.units),
            Plot("Plan: what is in force", ("mode",), "step", rank=79, states=MODES),
            *(Plot(f"Predicted and actual: {name}", (ACTUAL + name, PREDICTED + name), rank=85) for name in signals),
        ),
        tables={"plans": "Each plan, its reason, and its predicted and actual cost."},
        needs_network=True,
        settles=True,
        rolls_back=False,
        submodel=SubmodelRequest(
            units=tuple(parameters.model),
            horizon=parameters.horizon,
            period=parameters.period,
            commands={COMMAND + name: RULE + name for name in handles.units},
            predicts=tuple(signals),
            copies=parameters.forecast and parameters.state == "copied",
            differences=parameters.dotted_differences(),
        ),
    )


def comparing(name: str, unit: str | None) -> dict[str, Output]:
    return {
        PREDICTED + name: Output(unit, "What the plan in force said of it.", may_be_missing=True, start=math.nan),
        ACTUAL + name: Output(unit, "What its link gave.", may_be_missing=True, start=math.nan),
    }


def input_for(name: str, source: Port, signals: list[str]) -> Input | None:
    if name.startswith((FORECAST, MEASURED)):
        return Input(
            source.unit,
            "Stands for that output of the system.",
            source.shape,
            may_be_missing=True,
            components=source.components,
            observer=source.components is not None,
            forecast=name.startswith(FORECAST),
        )
    if name not in signals:
        return None
    if source.components is not None or source.shape:
        raise InputError("a cost takes single numbers", "Link one element, such as tank.overflow.flow.")
    return Input(source.unit, "A signal that the model predicts.", may_be_missing=True, measurement=True)


class Fallback:
    """``defaults`` has the value of each command that no rule is linked for."""

    def __init__(self, handles: Handles, context: Context) -> None:
        assert context.network is not None
        self.context, self.network, self.handles = context, context.network, handles
        links = [link for link in self.network.links if link.target == context.name]
        self.rules = {link.target_port.removeprefix(RULE): link for link in links if link.target_port.startswith(RULE)}
        self.defaults = {name: self._defaults(name)[0] for name in handles.units if name not in self.rules}

    def problems(self) -> Iterator[Problem]:
        for name, unit in self.handles.units.items():
            link = f'Add a link with to = "{self.context.name}.{RULE}{name}".'
            if not (targets := self._targets(name)):
                mend = f'Add a link with from = "{self.context.name}.{COMMAND}{name}".'
                yield Problem("handles", f"the command '{name}' sets nothing", mend)
            elif name in self.rules:
                rule = self.network.units[self.rules[name].source].outputs.get(self.rules[name].source_port)
                if unit is None and rule and any(conversion(rule.unit, one.unit) != (1, 0) for one in targets):
                    cause = f"the rule for '{name}' is in {rule.unit}, but its choices are bare numbers"
                    yield Problem("handles", cause, "Write them with their unit.")
            elif len(set(map(repr, self._defaults(name)))) > 1 or any(one.default is None for one in targets):
                yield Problem("handles", f"'{name}' has no rule, and the inputs that it sets no one default", link)
            elif math.isnan(self.defaults[name]) and not self.context.outputs[COMMAND + name].may_be_missing:
                yield Problem(
                    "handles", f"'{name}' has no rule, and no value by default", f"{link} Or offer 'release'."
                )

    def _targets(self, name: str) -> list[Input]:
        own = self.context.name, COMMAND + name
        links = (link for link in self.network.links if (link.source, link.source_port) == own)
        return [self.network.units[link.target].inputs[link.target_port] for link in links]

    def _defaults(self, name: str) -> list[float]:
        found = []
        for port in self._targets(name):
            scale, offset = conversion(port.unit, self.handles.units[name])
            found.append(port.default * scale + offset if isinstance(port.default, int | float) else math.nan)
        return found or [math.nan]
