"""The influent model of one substance, set up on a record or taken from an earlier calibration."""

import dataclasses
import json
import re
import tomllib
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import numpy as np

from cosim import MINUTE, Array, InputError, Param, Parameters
from cosim.loading import load_parameters
from cosim_master.results.folder import SUMMARY
from cosim_studies.calibration.influent.dry_days import describe_days, dry_pattern, find_dry_days, healthy_days
from cosim_studies.calibration.influent.measurements import Mask, Measurements
from cosim_units.influent import storms
from cosim_units.influent.empirical import EmpiricalParameters, Substance
from cosim_units.influent.faults import robust_deviation
from cosim_units.influent.patterns import spread
from cosim_units.influent.presets import Preset
from cosim_units.influent.processes import Form, concentrations

MODEL_FILE = "influent.toml"
_SUBSTANCES = {
    "NH4": "nh[34]|ammon",
    "CODsol": "(cod|csb|czv).?(sol|f)",
    "COD": "cod|csb|czv|dco",
    "TSS": "tss|solids",
    "PO4": "po4",
    "TP": r"^tp|ptot",
}


class ModelOptions(Parameters, frozen=True, kw_only=True):
    """How to set the model up on a record. Thresholds are in m3, m3/h and m."""

    substance: Literal["NH4", "COD", "CODsol", "TSS", "PO4", "TP"] | None = None
    preset: Preset = "eindhoven-stad"
    form: Form = "causal"
    dry_days: tuple[str, ...] = ()
    dry_flow_days: tuple[str, ...] = ()
    period: tuple[str, ...] = ()
    event_volume: Annotated[float | None, Param(unit="m3", minimum=0)] = None
    medium_excess: Annotated[float | None, Param(unit="m3/h", minimum=0)] = None
    large_level: Annotated[float | None, Param(unit="m")] = None
    large_flow: Annotated[float | None, Param(unit="m3/h", above=0)] = None


@dataclasses.dataclass(frozen=True)
class Model:
    """The model on one record."""

    data: Measurements
    parameters: EmpiricalParameters
    """As the unit ``empirical-influent`` takes them."""
    form: Form
    storms: storms.Storms
    dry: Array
    """The dry-weather concentration at each step."""
    deviation: float | None = None
    """Of the residuals, if a calibration has found it."""

    @classmethod
    def on(cls, data: Measurements, parameters: EmpiricalParameters, form: Form) -> "Model":
        """Apply ``parameters`` to a record."""
        if (parameters.large_level is None) != bool(np.isinf(data.level[0])):
            raise InputError(
                "and a column of levels work only together",
                'Give both level = "COLUMN" and large_level = "11.3 m".',
                place="large_level",
            )
        smoothed = storms.smooth(data.flow, storms.new_window(parameters.smoothing / MINUTE, data.dt))
        found = storms.Storms.of(smoothed, parameters.limit()[data.slots], data.level, parameters.thresholds(), data.dt)
        return cls(data, parameters, form, found, spread(next(iter(parameters.substances.values())).dry)[data.slots])

    @property
    def substance(self) -> str:
        return next(iter(self.parameters.substances))

    @property
    def coefficients(self) -> Array:
        return self.parameters.coefficients(self.substance)

    def predict(self, coefficients: Array | None = None, steps: int | None = None) -> Array:
        """The concentration at each of the first ``steps``."""
        a = self.coefficients if coefficients is None else coefficients
        return concentrations(a, self.storms, self.dry[:steps], self.form)

    def deviation_in(self, period: Mask, predicted: Array) -> float:
        """The robust standard deviation of the valid residuals on the healthy days of a period."""
        residuals = np.where(period & self.data.valid, self.data.raw - predicted, np.nan)
        return robust_deviation(residuals[healthy_days(self.data, residuals) & ~np.isnan(residuals)])


def set_up(data: Measurements, options: ModelOptions, allowed: Mask | None = None) -> Model:
    """The model with the record's own patterns and the preset's parameters. Dry days are sought where ``allowed``."""
    smoothed = storms.smooth(data.flow, storms.new_window(storms.SMOOTHING, data.dt))
    flow_days, days = find_dry_days(data, smoothed)
    if options.dry_days:
        days = flow_days = data.during(options.dry_days, "dry_days")
    elif allowed is not None:
        days &= allowed
    if options.dry_flow_days:
        flow_days = data.during(options.dry_flow_days, "dry_flow_days")
    pattern = dry_pattern(data, np.where(data.valid, data.raw, np.nan), days, "dry_days")
    limit = dry_pattern(data, smoothed, flow_days, "dry_flow_days", percentile=95)
    given = options.event_volume, options.medium_excess, None, None
    volume, excess, *_ = storms.thresholds_for(limit, *given, float(limit.mean() / smoothed[flow_days].mean()))
    parameters = EmpiricalParameters(
        substances={options.substance or _substance(data): Substance(dry=tuple(pattern.tolist()))},
        dry_flow=tuple((24 * limit).tolist()),
        margin=1.0,
        preset=options.preset,
        event_volume=float(volume),
        medium_excess=24 * float(excess),
        large_level=options.large_level,
        large_flow=options.large_flow and 24 * options.large_flow,
    )
    large = [f"a level of {options.large_level} m"] * (options.large_level is not None)
    large += [f"{options.large_flow or 0:g} m3/h"] * (options.large_flow is not None)
    data.facts["Substance"] = f"{next(iter(parameters.substances))}, preset {options.preset}, {options.form} form"
    data.facts["Dry days"] = f"{describe_days(data, days)} (mean {pattern.mean():.4g} g/m3)"
    data.facts["Days of dry flow"] = f"{describe_days(data, flow_days)} (mean Q95 {limit.mean():.4g} m3/h)"
    data.facts["Events"] = f"above {volume:.5g} m3 of excess; medium above {excess:.5g} m3/h of it; " + (
        f"large above {' or '.join(large)}" if large else "none is large, as no threshold is set"
    )
    return Model.on(data, parameters, options.form)


def load_model(data: Measurements, folder: Path) -> Model:
    """The model that ``cosim calibrate influent`` wrote to ``folder``."""
    try:
        table = tomllib.loads((folder / MODEL_FILE).read_text(encoding="utf-8-sig"))["units"]["influent"]
        summary = json.loads((folder / SUMMARY).read_bytes())
        form, deviation = msgspec.convert((summary["form"], summary["deviation"]), tuple[Form, float])
        table.pop("type")
    except (OSError, ValueError, KeyError, TypeError, msgspec.ValidationError) as error:
        raise InputError(
            f"{folder} holds no calibration", "Name a folder of cosim calibrate influent.", place="model"
        ) from error
    model = Model.on(data, load_parameters(EmpiricalParameters, table), form)
    data.facts["Substance"] = f"{model.substance}, as calibrated in {folder}"
    return dataclasses.replace(model, deviation=deviation)


def _substance(data: Measurements) -> str:
    for name, pattern in _SUBSTANCES.items():
        if re.search(pattern, data.label, re.I):
            return name
    mend = f'Set substance = "NH4" (or {", ".join(list(_SUBSTANCES)[1:])}).'
    raise InputError(f"the name {data.label} does not say what is measured", mend, place="substance")
