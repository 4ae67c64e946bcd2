"""The test protocol of BSM1 (Alex et al. 2008), as one run, so that every controller carries its state through it."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from cosim import DAY, FLOW, InputError
from cosim.clock import format_duration
from cosim.errors import placed_at
from cosim.loading import load_value
from cosim_master.api import run
from cosim_master.results.reader import Results
from cosim_studies.protocols.bsm1_published import FILE_FLOWS, published
from cosim_units.influent.benchmark_file import Record, read_influent
from cosim_units.influent.benchmark_weather import DAYS

EVALUATED = 7 * DAY
LEAD_IN = 105 * DAY
"""The report asks for 100 to 150 days. Whole weeks keep a controller's calendar in step with the influent."""
_IN_A_ROW = (
    "The report's open-loop figures for rain and storm are met only when the files follow one another, with "
    "--test DRY --test RAIN and then --test STORM."
)


class Outcome(NamedTuple):
    """The run, what the report gives for the same case (if anything), and a remark on that comparison."""

    results: Results
    published: dict[str, float]
    remark: str


def run_protocol(
    out: Path | None,
    *,
    dry: str | Path | None = None,
    tests: Sequence[str | Path] = (),
    control: str | None = None,
    scenario: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
    **options: Any,
) -> Outcome:
    """Steady state, the dry file, then each test file. The last 7 days count.

    Without ``dry`` the weather is generated, and ``tests`` name it. ``scenario`` extends the example bsm1 with a
    user's own controller, which first gets ``LEAD_IN`` on constant influent. ``options`` are those of a run.
    """
    lead_in = LEAD_IN if scenario else 0
    changes: dict[str, Any] = {"influent.lead_in": format_duration(lead_in)}
    if dry is None:
        for test in tests:
            if test not in FILE_FLOWS:
                raise InputError(f"'{test}' is not dry, rain or storm", "A file needs --dry FILE too.", place="--test")
        weathers = ["dry", *(tests or ["dry"])]
        changes |= {"influent.weather": weathers, "influent.file": None}
        records, length = [], len(weathers) * DAYS * DAY
    else:
        files = [existing_file("--dry", dry), *(existing_file("--test", test) for test in tests or [dry])]
        changes |= {"influent.weather": None, "influent.file": files}
        records = [read_influent(file) for file in files]
        length = sum(record.length for record in records)
        if records[-1].length < EVALUATED:
            cause = f"covers {format_duration(records[-1].length)}, but its last 7 days are to be evaluated"
            raise InputError(cause, "Give a longer file.", file=str(files[-1]))
    changes["run.duration"] = format_duration(lead_in + length)
    changes["run.warmup"] = format_duration(lead_in + length - EVALUATED)
    if control:
        changes["plant.control"] = control
    results = run(scenario or "bsm1", out, set=changes | dict(settings or {}), seed=seed, **options)
    played = [official_name(record, FILE_FLOWS) for record in records]
    if not played or not all(played) or played[0] != "dry" or scenario or settings:
        return Outcome(results, {}, "")
    figures = published(control or "default", played[-1])
    in_a_row = played[1:] == list(FILE_FLOWS)[: len(played) - 1]
    return Outcome(results, figures, _IN_A_ROW if control == "open" and not in_a_row else "")


def existing_file(option: str, name: str | Path) -> Path:
    with placed_at(option):
        path: Path = load_value(Path, str(name))
    return path


def official_name(record: Record, flows: Mapping[str, float]) -> str:
    """Which of the files with these mean ``flows`` it is, if any."""
    flow = record.rows[:, FLOW].mean()
    return next((name for name, mean in flows.items() if math.isclose(flow, mean, abs_tol=0.01)), "")
