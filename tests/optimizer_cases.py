"""Small scenarios for the optimizer's tests."""

from cosim.testing import Rig
from cosim_master import run
from cosim_master.scenario.planner import make_plan
from cosim_units.optimizer.optimizer import Optimizer


def links(*pairs):
    return [dict(zip(("from", "to"), pair.split(" > "), strict=True)) for pair in pairs]


def quiet(scenario, **options):
    return run(scenario, **{"workers": 0, "report": False} | options)


def rig_of(scenario):
    context = make_plan(scenario).nodes["optimizer"].context
    table = {key: value for key, value in scenario["units"]["optimizer"].items() if key not in ("type", "step")}
    shared = {key: getattr(context, key) for key in ("name", "inputs", "outputs", "network", "forecasts")}
    return Rig(Optimizer, table, step=f"{context.step} ns", **shared)


def steady(flow):
    """Sewage with 90, 300 and 25 g/m3 of CODsol, CODpart and NH4."""
    flat = {"daily": [1], "weekly": [1], "yearly": [1]}
    domestic = flat | {"flow": 1, "loads": {"CODsol": 90, "CODpart": 300, "NH4": 25, "PO4": 0}}
    return {"type": "catchment", "area": 0, "population": flow, "domestic": domestic}


def plants(**optimizer):
    """200,000 m3/d for two plants, one of them an hour and a half away."""
    units = {
        "town": steady(200_000),
        "sewage": {"type": "converter", "to": "monod"},
        "split": {"type": "splitter", "branches": {"east": {"fraction": 0.1, "capacity": 200_000}}},
        "east": {"type": "monod-plant", "volume": 20_000},
        "west": {"type": "monod-plant", "volume": 30_000, "preset": "SAV"},
        "optimizer": {"type": "optimizer", "horizon": "12 h", "weights": {"BOD5": 1, "NH4": 1, "NO2": 1, "NO3": 1}},
    }
    units["optimizer"] |= optimizer
    wiring = [
        *links("optimizer.command.east > split.east_fraction", "town.out > sewage.in", "sewage.out > split.in"),
        *links("split.out > west.in", "east.concentrations > optimizer.reading.east"),
        {"from": "split.east", "to": "east.in", "delay": "90 min"},
        {"from": "sewage.out", "to": "optimizer.forecast.sewage", "ahead": "12 h"},
    ]
    return {"run": {"duration": "24 h", "step": "15 min"}, "units": units, "links": wiring}


def tanks(**optimizer):
    """Six hours of 40,000 m3/d into two pumped tanks in series. Only the upper pump is a handle."""
    tank = {"type": "storage", "outlet": "pump", "weir_length": 500}
    units = {
        "rain": {"type": "series", "values": ["10 mm/h", "0 mm/h"], "times": ["0 h", "6 h"]},
        "roof": {"type": "catchment", "area": 40_000 / 2400, "population": 0, "impervious": 1, "runoff_coefficient": 1},
        "upper": tank | {"volume": 4000, "max_outflow": 50_000},
        "lower": tank | {"volume": 2000, "max_outflow": 10_000},
        "overflow": {"type": "overflow-criteria"},
        "optimizer": {"type": "optimizer", "step": "15 min", "horizon": "8 h"} | optimizer,
    }
    units["roof"] |= {"surface": {"time_constant": "1 s"}, "soil": {"groundwater": 0}}
    wiring = [
        *links("optimizer.command.upper > upper.pump"),
        {"from": "roof.out.flow", "to": "optimizer.forecast.roof", "ahead": "8 h"},
        *links("rain.out > roof.rain", "roof.out > upper.in", "upper.out > lower.in"),
        *links("upper.overflow > overflow.upper", "lower.overflow > overflow.lower"),
        *links("upper.level > optimizer.reading.upper", "lower.level > optimizer.reading.lower"),
    ]
    return {"run": {"duration": "1 d", "step": "1 min"}, "units": units, "links": wiring}
