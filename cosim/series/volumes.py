"""A flow from the readings of a totaliser, or from the volume of each row."""

import math
import re

import numpy as np

from cosim.arrays import Array
from cosim.clock import DAY
from cosim.series import running_total
from cosim.series.curve import Curve
from cosim.series.findings import Findings, counted
from cosim.series.parsing.record import Record
from cosim.series.parsing.stamps import Times
from cosim.series.spacing import LATE, Spacing

_TOTAL_NAME = re.compile(r"(?i)meter|reading|totali[sz]|counter|[ck]um|running|z(?:ä|ae)hl|stand\b|teller|index|fqi")


def kind_of_volumes(values: Array, label: str, findings: Findings) -> str:
    """``total`` or ``volume``, where the numbers leave no doubt."""
    valid = values[~np.isnan(values)]
    changes, named = np.diff(valid), bool(_TOTAL_NAME.search(label))
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    if rises > 2 * falls and (
        named
        or (
            falls <= 0.05 * rises
            and rises >= 24
            and valid.max() > 10 * np.median(changes)
            and (valid == 0).mean() < 0.1
        )
    ):
        kind, said = "total", "keeps rising, so it is read as a totaliser"
    elif not named and (falls > 0.5 * rises or not rises):
        kind, said = "volume", "is read as the volume of each row"
    else:
        mend = 'Set kind = "total" or kind = "volume".'
        raise findings.error("kind", f"column {label} may be a totaliser, or the volume of each row", mend)
    other = "volume" if kind == "total" else "total"
    findings.warn(f'column {label} {said}. To confirm it, set kind = "{kind}"; otherwise kind = "{other}".')
    return kind


def flow_from_total(record: Record, times: Times, totals: Array, spacing: Spacing, label: str) -> Curve:
    """The rise per day between each two readings."""
    findings, known = record.findings, ~np.isnan(totals)
    times, totals = times[known], totals[known]
    if len(times) < 2:
        raise findings.error("kind", "a running total needs two readings", "Give a longer record.")
    rises = np.diff(totals)
    usual = float(np.median(rises[rises > 0])) if (rises > 0).any() else 1.0
    found = running_total.increments(totals, usual / 4, usual / 4)
    if found.ignored.any():
        first, rows = record.clock.show(times[np.argmax(found.ignored)]), counted(int(found.ignored.sum()), "row")
        findings.warn(f"{label} leaps and is soon back, first at {first}. Such readings are left out ({rows}).")
        findings.account.leave_rows(int(found.ignored.sum()), "a reading that leaps and is soon back")
        times, totals = times[~found.ignored], totals[~found.ignored]
        found = running_total.increments(totals, usual / 4, usual / 4)
    days = np.diff(times) / DAY
    rates, restarts = found.amounts / days, sorted(found.resets + found.steps_back)
    for row in restarts:
        rates[row - 1] = _across_restart(totals[row - 1], totals[row], found.amounts.max()) / days[row - 1]
    if (unknown := np.isnan(rates)).any() and not unknown.all():
        rates[unknown] = np.interp(times[:-1][unknown], times[:-1][~unknown], rates[~unknown])
        findings.warn(
            f"{label} steps back in {counted(int(unknown.sum()), 'place')}, first at "
            f"{record.clock.show(times[np.argmax(unknown) + 1])}. There the flow is that of the steps on either side."
        )
    findings.facts["Kind"] = f"totaliser, with {counted(len(restarts), 'reset')}"
    if spacing.regular:
        if long := int((np.diff(times) > LATE * spacing.step).sum()):
            findings.warn(f"readings are missing in {counted(long, 'place')}; the rise is spread evenly there.")
        findings.facts["Kind"] += f". It counted {float(rates @ days):,.6g}; its last flow is held for one more step"
        times, rates = np.append(times, times[-1] + spacing.step), np.append(rates, rates[-1])
    return Curve(times, rates, rates)


def _across_restart(before: float, after: float, most: float) -> float:
    """The volume of a step in which the register ran over. After any other restart it is unknown."""
    if before > 0 and after >= 0:
        for full in (10.0 ** math.ceil(math.log10(before + 1e-9)), 2.0**16, 2.0**31, 2.0**32):
            if before < full and full - before + after <= 1.5 * most and full > 50 * most:
                return full - before + after
    # A counter that is cleared right after it is read shows the whole of the next step.
    return after if 0.5 * most <= after <= most else math.nan
