"""What a run writes about itself, apart from its series."""

from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import msgspec
import tomli_w

from cosim import SECOND, InputError, Quantity
from cosim.context import Note
from cosim_master.engine.balance import Account
from cosim_master.engine.calls import Finished
from cosim_master.plan.criterion_limit import Limit, parse_limit
from cosim_master.plan.outline import outline
from cosim_master.plan.plan import Plan
from cosim_master.results import folder as layout

_SUSPECT = 1e-6


def opening_summary(plan: Plan, fingerprint: str, series: dict[str, Any]) -> dict[str, Any]:
    """It says ``interrupted`` from the start, which stays true if the process is killed."""
    return {
        "format": layout.FORMAT,
        "status": "interrupted",
        "digest": "",
        "name": plan.name,
        "description": plan.description,
        "version": version("uws-cosim"),
        "start": plan.start.isoformat(),
        "duration_s": plan.duration / SECOND,
        "warmup_s": plan.warmup / SECOND,
        "reached_s": 0.0,
        "seed": plan.seed,
        "fingerprint": fingerprint,
        "criteria": {},
        "criteria_units": {},
        "balance": {},
        "timing": {"setup_s": 0.0, "run_s": 0.0},
        "warnings": [],
        "series": series,
    }


def write_scenario(folder: Path, plan: Plan, hosts: Mapping[str, str]) -> None:
    layout.write_bytes(folder / layout.SCENARIO, tomli_w.dumps(plan.resolved).encode())
    layout.write_bytes(folder / layout.NETWORK, msgspec.json.encode(outline(plan, hosts)))


def findings(finished: Mapping[str, Finished], accounts: Mapping[str, Account]) -> dict[str, Any]:
    """The criteria and balances of a complete run."""
    criteria = {name: one.outcome.criteria for name, one in finished.items() if one.outcome.criteria}
    return {
        "criteria": {name: {key: item.value for key, item in of.items()} for name, of in criteria.items()},
        "criteria_units": {name: {key: item.unit for key, item in of.items()} for name, of in criteria.items()},
        "criteria_docs": {name: {key: item.doc for key, item in of.items()} for name, of in criteria.items()},
        "headline": [[name, key] for name, of in criteria.items() for key, item in of.items() if item.headline],
        "balance": {name: account.error for name, account in accounts.items()},
        "accounts": {
            name: {"unit": _unit(name), "entries": {key: value for key, value in account.entries.items() if value}}
            for name, account in accounts.items()
        },
    }


def verdicts(finished: Mapping[str, Finished], written: list[str]) -> tuple[list[dict[str, Any]], list[Note]]:
    """The verdict on each limit of the report and of the units, and a warning for each that cannot be judged."""
    criteria = {f"{name}.{key}": item for name, one in finished.items() for key, item in one.outcome.criteria.items()}
    limits, units = list(map(parse_limit, written)), {name: item.unit for name, item in criteria.items()}
    for name, item in criteria.items():
        bounds = {"<=": item.at_most, ">=": item.at_least}
        limits += (Limit(name, sign, Quantity(bound)) for sign, bound in bounds.items() if bound is not None)
    found, unknown = [], []
    for limit in limits:
        try:
            bound, value = limit.bound_in(units), criteria[limit.criterion].value
        except InputError as error:
            unknown.append(Note("warning", "report.limits", f"'{limit}' gets no verdict: {error}"))
            continue
        met = not limit.excess(value, bound)
        found.append({"criterion": limit.criterion, "sign": limit.sign, "limit": bound, "value": value, "met": met})
    return found, unknown


def balance_warnings(accounts: Mapping[str, Account]) -> list[Note]:
    notes = []
    for name, account in accounts.items():
        if not account.error <= _SUSPECT:
            unit, residual = max(account.residuals.items(), key=lambda entry: abs(entry[1]))
            notes.append(Note("warning", unit, f"its {name} balance is off by {residual:.4g} {_unit(name)}"))
    water = accounts["water"]
    for unit, amount in water.on_trust.items():
        if abs(amount) > _SUSPECT * water.throughput:
            change = f"{abs(amount):,.6g} m3 of water that it {'added' if amount > 0 else 'kept'}"
            notes.append(Note("warning", unit, f"it has no ledger, so the balance takes on trust the {change}"))
    return notes


def _unit(substance: str) -> str:
    return "m3" if substance == "water" else "kg"
