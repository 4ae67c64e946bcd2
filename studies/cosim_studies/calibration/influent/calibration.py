"""Fits the influent model with DREAM, and judges it on a period that the fit has not seen."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from cosim import Array, InputError
from cosim_studies.calibration import dream
from cosim_studies.calibration.influent.dry_days import healthy_days
from cosim_studies.calibration.influent.measurements import Mask, Measurements
from cosim_studies.calibration.influent.model import Model, ModelOptions, set_up
from cosim_units.influent import processes as p
from cosim_units.influent.presets import SEARCH_RANGES, is_particulate
from cosim_units.influent.storms import LARGE, MEDIUM, SMALL, Event

BAND_RUNS = 300
FEWEST_SAMPLES = 12
"""An event informs the fit only if the sensor gave this many valid samples during it."""
BASELINES = ("dry pattern", "pure dilution")


@dataclasses.dataclass(frozen=True)
class Calibration:
    """A fit and its evidence."""

    model: Model
    periods: dict[str, Mask]
    """``calibration``, and ``validation`` if some samples were held out."""
    fitted: dict[str, list[int]]
    """Each sampled parameter, and the coefficients that it sets."""
    chains: dream.Chains
    best: Array
    autocorrelation: float
    effective_samples: float
    predictions: dict[str, Array]
    bands: dict[str, Array]
    """The 95 % band at each step: of the ``parameter`` sets alone, and with the residuals, for a ``prediction``."""

    def rmse(self) -> dict[str, dict[str, float]]:
        """By period, then by model."""
        data = self.model.data
        return {
            period: {name: _rmse(data, mask, values) for name, values in self.predictions.items()}
            for period, mask in self.periods.items()
        }

    def coverage(self) -> dict[str, dict[str, float]]:
        """The share of valid samples inside each band, by period."""
        data = self.model.data
        inside = {name: (low <= data.raw) & (data.raw <= high) for name, (low, high) in self.bands.items()}
        return {
            period: {name: float(hit[mask & data.valid].mean()) for name, hit in inside.items()}
            for period, mask in self.periods.items()
        }

    def estimates(self) -> dict[str, dict[str, float | str]]:
        """Each sampled parameter's best value, 95 % interval and R, with a remark if the data do not settle it."""
        rows: dict[str, dict[str, float | str]] = {}
        lows, highs = np.percentile(self.chains.posterior, [2.5, 97.5], axis=0).tolist()
        for (name, (index, *_)), low, high, r in zip(
            self.fitted.items(), lows, highs, self.chains.convergence(), strict=True
        ):
            best, (least, most) = float(self.best[index]), SEARCH_RANGES[index]
            on_bound = min(best - least, most - best) < 0.02 * (high - low)
            remark = "unidentified" if high - low > 0.6 * (most - least) else "on a bound" if on_bound else ""
            rows[name] = {"best": best, "low": low, "high": high, "R": float(r), "remark": remark}
        return rows


def calibrate(data: Measurements, options: ModelOptions, holdout: Sequence[str], runs: int, seed: int) -> Calibration:
    """Fit on ``options.period`` and validate on ``holdout``. If neither is given, the last storm is held out."""
    model, periods = _split(data, options, holdout)
    used = periods["calibration"] & data.valid
    fitted = _free_parameters(model, used)
    if runs < (fewest := 20 * dream.chain_count(len(fitted))) or runs > 10**7:
        raise InputError(f"{runs} is out of range", f"Give {fewest} to 10,000,000; 10000 is usual.", place="runs")
    rows, start = np.flatnonzero(used), model.coefficients
    measured, steps = data.raw[rows], int(rows[-1]) + 1
    residuals = measured - model.predict()[rows]
    rho = float(np.clip(np.corrcoef(residuals[:-1], residuals[1:])[0, 1], 0.0, 0.999)) if residuals.std() > 0 else 0.0
    # Neighbouring residuals are nearly equal, so thousands of samples are worth a few dozen independent ones.
    effective = len(rows) * (1 - rho) / (1 + rho)
    targets = [index for indices in fitted.values() for index in indices]
    sources = [position for position, indices in enumerate(fitted.values()) for _ in indices]

    def coefficients(point: Array) -> Array:
        a = start.copy()
        a[targets] = point[sources]
        return a

    def log_likelihood(point: Array) -> float:
        errors = measured - model.predict(coefficients(point), steps)[rows]
        return -effective / 2 * math.log(max(float(np.square(errors).sum()), 1e-300))

    chains = dream.sample(log_likelihood, SEARCH_RANGES[[indices[0] for indices in fitted.values()]], runs, seed)
    best = coefficients(chains.best)
    predictions = {
        "dry pattern": model.dry,
        "pure dilution": model.dry * (1 - model.storms.shares),
        "published": model.predict(),
        "fitted": model.predict(best),
    }
    random = np.random.default_rng([seed, 1])
    ensemble = np.empty((BAND_RUNS, len(data.times)), np.float32)
    for member, point in zip(ensemble, random.choice(chains.posterior, BAND_RUNS), strict=True):
        member[:] = model.predict(coefficients(point))
    bands = {"parameter": _band(ensemble)}
    noise = _rmse(data, used, predictions["fitted"])
    for member in ensemble:
        member[:] = np.maximum(member + random.normal(0.0, noise, len(member)), 0.0)
    bands["prediction"] = _band(ensemble)
    calibration = Calibration(model, periods, fitted, chains, best, rho, effective, predictions, bands)
    data.warnings.extend(_doubts(calibration))
    return calibration


def _band(ensemble: np.ndarray[tuple[int, ...], np.dtype[np.float32]]) -> Array:
    pieces = np.array_split(ensemble, ensemble.shape[1] // 20_000 + 1, axis=1)
    return np.hstack([np.percentile(piece, [2.5, 97.5], axis=0) for piece in pieces]).astype(np.float64)


def _rmse(data: Measurements, period: Mask, predicted: Array) -> float:
    return float(np.sqrt(np.mean((data.raw - predicted)[period & data.valid] ** 2)))


def _seen(model: Model, valid: Mask) -> list[Event]:
    return [
        event
        for event in model.storms.events
        if valid[event.first : event.last + 1].sum() * model.data.stride >= FEWEST_SAMPLES
    ]


def _split(data: Measurements, options: ModelOptions, holdout: Sequence[str]) -> tuple[Model, dict[str, Mask]]:
    held_out = data.during(holdout, "holdout")
    period = data.during(options.period, "period") if options.period else ~held_out
    if (period & held_out).any():
        raise InputError(
            "overlaps the period of the fit", "Hold out a period that the fit does not see.", place="holdout"
        )
    if options.period and not holdout:
        held_out = ~period
    elif not holdout:
        # The events are needed to choose the period, and the period to choose the dry days.
        trial = dataclasses.replace(data, facts={}, warnings=[])
        seen = [event for event in _seen(set_up(trial, options), data.valid) if event.size >= MEDIUM]
        held_out[seen[-1].first if len(seen) > 1 else len(held_out) * 3 // 4 :] = True
        period = ~held_out
    if not (period & data.valid).any():
        raise InputError(f"column {data.label} has no valid value in it", "Choose another period.", place="period")
    model, periods = set_up(data, options, period), {"calibration": period, "validation": held_out}
    if not (held_out & data.valid).any():
        if holdout:
            raise InputError(f"column {data.label} has no valid value in it", "Choose another period.", place="holdout")
        data.warnings.append("No valid sample is held out, so the fit is not validated.")
        del periods["validation"]
    elif not _seen(model, held_out & data.valid):
        data.warnings.append("The held-out period has no storm with valid samples, so it tests only the dry pattern.")
    for name, mask in periods.items():
        first, last = np.flatnonzero(mask)[[0, -1]]
        data.facts[name.capitalize()] = (
            f"{data.show(first)} to {data.show(last)}, {(mask & data.valid).sum():,} valid samples"
        )
    return model, periods


def _free_parameters(model: Model, used: Mask) -> dict[str, list[int]]:
    sizes = {event.size for event in _seen(model, used)}
    if not sizes:
        cause = f"there is no storm with valid {model.data.label} in the period of the fit, so nothing can be fitted"
        raise InputError(cause, 'Give a period with wet weather, or lower event_volume = "...".', place="period")
    free: dict[str, list[int]] = {}
    if {MEDIUM, LARGE} <= sizes:
        free = {p.NAMES[index]: [index] for index in (p.A1_LARGE, p.A2_LARGE, p.A1_MEDIUM, p.A2_MEDIUM)}
    elif sizes - {SMALL}:
        free = {"a1": [p.A1_LARGE, p.A1_MEDIUM], "a2": [p.A2_LARGE, p.A2_MEDIUM]}
        model.data.facts["Tied"] = "medium and large events share a1 and a2, as only one of these classes occurs"
    if free:
        flush = (p.FLUSH_PEAK, p.FLUSH_DECAY) if is_particulate(model.substance) else ()
        free |= {p.NAMES[index]: [index] for index in (p.RECOVERY, *flush)}
    else:
        model.data.warnings.append("The period has small events only, so all but a6 keep their published values.")
    return free | ({"a6": [p.DIP_SLOPE]} if SMALL in sizes else {})


def _doubts(calibration: Calibration) -> list[str]:
    estimates, validation = calibration.estimates(), calibration.rmse().get("validation")
    doubts = [f"{name} is {row['remark']}." for name, row in estimates.items() if row["remark"]]
    if not (worst := calibration.chains.convergence().max()) < dream.CONVERGED:
        doubts.append(f'The chains have not converged (R = {worst:.2f}, and should be below 1.2). Raise runs = "...".')
    if validation and (
        better := [name for name in (*BASELINES, "published") if validation[name] < validation["fitted"]]
    ):
        doubts.append(
            f"On the held-out period the fit is worse than: {', '.join(better)}. More storms are needed to trust it."
        )
    data = calibration.model.data
    residuals = np.where(
        data.valid & calibration.periods["calibration"], data.raw - calibration.predictions["fitted"], np.nan
    )
    known = ~np.isnan(residuals)
    if (odd := (known & ~healthy_days(data, residuals)).sum() / known.sum()) > 0.1:
        doubts.append(
            f"{odd:.0%} of the fitted samples lie on days with unusual errors. If cosim influent watch finds the "
            'sensor faulty then, leave them out with exclude = "FIRST..LAST".'
        )
    if calibration.model.substance != "NH4":
        doubts.append("Only NH4 is validated on measurements. COD is not, and nor are the other substances.")
    return doubts
