"""The study's results folder: its summary, its page, and the tuned loop as a scenario."""

from pathlib import Path

import numpy as np
import tomli_w

from cosim.loading import dump_value
from cosim_master.report.chart import Chart
from cosim_master.report.page import Page
from cosim_master.results import folder as layout
from cosim_studies.protocols.respirometry.bench import RATE, Bench, Choices, Trace
from cosim_studies.protocols.respirometry.protocol import TEST_DAYS, WEEK, Findings

_SECTIONS = {
    "identification": "Value",
    "cohen_coon": "Cohen-Coon",
    "tuning": "Fine-tuned",
    "setpoint_step": "Value",
    "dry": "Dry",
    "storm": "Storm",
    "open_loop": "Open loop",
    "on_off": "On/off",
}
Table = tuple[str, list[str], list[list[object]]]


def unit_of(section: str, name: str, input_unit: str) -> str:
    """The physical unit of a figure."""
    if name == "gain":
        return f"({RATE})/({input_unit})" if section == "identification" else f"({input_unit})/({RATE})"
    if name.endswith("_time") or name in ("time_constant", "t28", "t63", "period"):
        return "d"
    units = {"IAE": f"{RATE} d", "ISE": f"({RATE})**2 d", "input_overshoot": "%", "F": "EUR/yr", "S_S": "g/m3"}
    units |= dict.fromkeys(("step", "input_mean"), input_unit) | dict.fromkeys(("defined", "decay_ratio"), "1")
    return "%" if name == "mean_offset" else units.get(name, RATE)


def tables(bench: Bench, found: Findings) -> list[Table]:
    """Each a title, a header and rows: test 1, the tuning, and tests 2 to 5."""

    def side_by_side(title: str, *sections: str) -> Table:
        present = [section for section in sections if section in found.figures]
        names = dict.fromkeys(name for section in present for name in found.figures[section])
        rows: list[list[object]] = [
            [name, *(found.figures[section].get(name) for section in present), unit_of(present[0], name, bench.unit)]
            for name in names
        ]
        return title, ["Figure", *(_SECTIONS[section] for section in present), "Unit"], rows

    costs = [f"{name}\n{unit_of('', name, bench.unit)}" for name in found.setpoints[0]]
    return [
        side_by_side("Test 1: a step in open loop", "identification"),
        side_by_side(f"The {bench.choices.controller} controller", "cohen_coon", "tuning"),
        side_by_side("Test 2: a step in the set point", "setpoint_step"),
        side_by_side("Test 3: the sixth week of varying load", "dry", "storm", "open_loop", "on_off"),
        (
            "Test 4: amplitude ratio, respiration over load",
            ["Period, d", "Open loop", "Closed loop"],
            [list(row.values()) for row in found.frequency],
        ),
        ("Test 5: cost and error by set point", costs, [list(row.values()) for row in found.setpoints]),
    ]


def write(folder: Path, bench: Bench, found: Findings) -> Path:
    """Returns the report."""
    tuned = bench.closed(bench.scenario(bench.load("dry"), TEST_DAYS), found.tuning, found.setpoint)
    fragment = tomli_w.dumps({key: value for key, value in tuned.items() if value})
    layout.write_bytes(folder / layout.SCENARIO, fragment.encode())
    units = {key: {name: unit_of(key, name, bench.unit) for name in items} for key, items in found.figures.items()}
    summary = {
        "choices": dump_value(Choices, bench.choices),
        "criteria": found.figures,
        "criteria_units": units,
        "frequency": found.frequency,
        "setpoints": found.setpoints,
        "warnings": [*found.remarks, *bench.warnings],
    }
    return _page(bench, found).code(fragment, folded="The tuned loop, as in scenario.toml").write(folder, summary)


def _page(bench: Bench, found: Findings) -> Page:
    choices, traces = bench.choices, found.traces
    subtitle = f"Plant: {choices.configuration}. Respiration in tank {choices.tank} is held by {choices.input}."
    page = Page("Respirometry benchmark (Spanjers et al. 1998)", subtitle).warnings([*found.remarks, *bench.warnings])
    identification, tuning, stepped, closed, frequency, costs = tables(bench, found)

    def pair(title: str, named: dict[str, Trace], setpoint: float) -> tuple[Chart, Chart]:
        rate = Chart(f"{title}: respiration", x="d", y=RATE).limit("set point", setpoint)
        command = Chart(f"{title}: {choices.input}", x="d", y=bench.unit)
        for name, trace in named.items():
            rate.line(name, trace.days, trace.rate)
            command.line(name, trace.days, trace.command)
        return rate, command

    step, fit = traces["step"], found.figures["identification"]
    shown = step.days <= max(8 * fit["t63"], 1.0)
    model = 1 - np.exp(-np.maximum(step.days[shown] - fit["dead_time"], 0) / fit["time_constant"])
    response = Chart("Step response", x="d", y=RATE).line("plant", step.days[shown], step.rate[shown])
    response.line("first-order fit", step.days[shown], step.rate[0] + fit["gain"] * fit["step"] * model)
    page.heading(identification[0]).table(*identification[1:]).chart(response)
    page.heading(tuning[0]).text(
        "The ISE is over five dry weeks with one change of set point. The offset is the weekly mean's."
    ).table(*tuning[1:])

    target = found.figures["setpoint_step"]["setpoint"]
    page.heading(stepped[0]).table(*stepped[1:]).chart(
        *pair("Test 2", {"closed loop": traces["set point step"]}, target)
    )
    page.heading(closed[0]).table(*closed[1:])
    page.text("Open loop and on/off are in dry weather. Rise, settling and decay are those of the weekly moving mean.")
    page.chart(*pair("Test 3", {name: traces[name] for name in ("dry", "storm")}, found.setpoint))
    strategies = {"continuous": "dry", "open loop": "open loop", "on/off": "on/off"}
    weeks = {label: traces[name].last(WEEK) for label, name in strategies.items() if name in traces}
    page.chart(*pair("The sixth dry week", weeks, found.setpoint))
    substrate = Chart("Readily biodegradable substrate: is the respiration endogenous?", x="d", y="S_S, g/m3")
    for name, trace in weeks.items():
        substrate.line(name, trace.days, trace.substrate)
    page.chart(substrate)

    ratio = Chart("Amplitude ratio", x="Frequency, 1/d", log_x=True, log_y=True)
    for name in ("open", "closed"):
        ratio.line(
            f"{name} loop", [1 / row["period"] for row in found.frequency], [row[name] for row in found.frequency]
        )
    page.heading(frequency[0]).table(*frequency[1:]).chart(ratio)
    setpoints = [row["setpoint"] for row in found.setpoints]
    charts = (
        Chart(name, x=f"Set point, {RATE}", y=unit_of("", name, "")).line(
            name, setpoints, [row[name] for row in found.setpoints]
        )
        for name in ("F", "ISE")
    )
    page.heading(costs[0]).text("The paper gives the form of the cost F but no weights: these are assumed.")
    return page.table(*costs[1:]).chart(*charts)
