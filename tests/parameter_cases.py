"""For each unit type, small scenarios around a unit named ``it`` in which its parameters have something to act on."""

import sys
from typing import NamedTuple

import tomli_w

import rollout_cases
from cosim_units.kinetics.reading import SHIPPED
from support import ROOT

INTEROP = ROOT / "examples" / "interop"


class Case(NamedTuple):
    scenario: dict
    others: dict
    """The other value to try, by dotted key, where none follows from the declaration."""


def case(it, units=None, links="", others=None, **run):
    wired = [link if isinstance(link, dict) else dict(zip(("from", "to"), link.split(" > "), strict=True))
             for link in (links.split(", ") if isinstance(links, str) else links) if link]  # fmt: skip
    run = {"duration": "2 d", "step": "15 min", "start": "2024-07-01T00:00:00"} | run
    return Case(
        {"run": run, "units": (units or {}) | {"it": it}, "links": wired, "record": {"signals": ["*"]}}, others or {}
    )


def rollouts_case(scenario, others):
    links = [{key: text.replace("mpc.", "it.") if isinstance(text, str) else text for key, text in link.items()}
             for link in scenario["links"]]  # fmt: skip
    return case(scenario["units"].pop("mpc"), scenario["units"], links, others, duration="10 h")


def listed(*values, interval="3 h"):
    return {"type": "series", "values": list(values), "interval": interval, "repeat": True}


RAIN = listed("0 mm/h", "0 mm/h", "1 mm/h", "40 mm/h", "2 mm/h", "0 mm/h", "0 mm/h", "0.3 mm/h", "0 mm/h")
TOWN = {"rain": RAIN, "town": {"type": "catchment", "area": 50, "population": 10000}}
FED = "rain.out > town.rain, town.out > it.in"
ASM1 = {"bsm": {"type": "benchmark-influent"}}
MONOD = ASM1 | {"monod": {"type": "converter", "to": "monod"}}
ROWS = [f"2024-07-{1 + hour // 24:02} {hour % 24:02}:00,{1 + hour % 5},{2 + hour % 3}\n" for hour in range(72)]
FILES = {
    "data.csv": "time,A (mm/h),B (mm/h)\n" + "".join(ROWS),
    "other.csv": "time,A (mm/h),B (mm/h)\n" + "".join(ROWS).replace(",2", ",7"),
    "bare.csv": "time,A,B\n" + "".join(ROWS),
    "flow.csv": "time,A (m3/h),B (m3/h)\n" + "".join(ROWS),
    "more.csv": "time,A (m3/h),B (m3/h)\n" + "".join(ROWS).replace(",2", ",7"),
    "dots.csv": "time;A (mm/h);B (mm/h)\n" + "".join(ROWS).replace("\n", ".500\n").replace(",", ";"),
    "flaws.csv": "time,A (mm/h),B (mm/h)\n"
    + "".join([*ROWS[:9], ROWS[8].replace(",4", ",9"), *ROWS[9:20], *ROWS[22:]]).replace(",5,", ",-5,"),
}
READING = {"file": "other.csv", "time": "B", "time_unit": "h", "value": "B", "unit": "in/h", "zone": "+01:00"}
READING |= {"interval": "30 min", "missing": 3, "begin": "2024-07-01 05:00", "date_order": "ydm", "decimal": "comma"}
READING |= {"encoding": "utf-16", "sheet": "2", "where": "B=2", "kind": "total", "layout": "zrxp", "header": "3"}
READING |= {"ignore": "C", "bad": "B=3", "span": "B", "day_ends": "08:00", "first_time": "2024-07-01"}
READING |= {"force_zone": "+03:00", "window": "2 h", "stamp": "end", "gaps": "hold"}
ROLLOUTS = {"end_cost": {"brook": "k * outflow / '1000 m3/d'"}, "constants": {"k": 0.01}, "horizon": "3 h"}
ROLLOUTS |= {"forecast_error": {"timing": "1 h", "depth": 0.3, "lasts": "2 h"}}
ROLLOUTS_OTHERS = {"model": ["rain", "town", "sewer", "tank", "rule"], "handles": {"limit": ["7000 m3/d"]}}
ROLLOUTS_OTHERS |= {"cost": {"brook": "spill / outflow"}, "end_cost": {"brook": "-9 * k * outflow / '1000 m3/d'"}}
ROLLOUTS_OTHERS |= {"constants": {"k": -9}, "horizon": "4 h", "hold": "1 h", "period": "30 min", "rounds": 4}
ROLLOUTS_OTHERS |= {"search_when": "spill < 0", "differences": {"town.area": 9}}
ESTIMATING = {
    "measured_factors": [2],
    "corrections": {"level": {"error": "0.1 m"}, "outflow": {"error": 9000, "shifts": "outflow"}},
}
ESTIMATING_OTHERS = {"measured_factors": [0.1], "corrections.level.error": "900 m", "corrections.level.shifts": "level"}
ESTIMATING_OTHERS |= {"corrections.outflow.error": 1, "corrections.outflow.shifts": "spill"}
STORM = {"shape": "alternating", "duration": "2 h"}
SHAPE = [[1, 20], [4, 300]]
STATION = {"type": "pumping-station", "head": 9, "pumps": {"duty": {"flow": 9000, "on": 2, "off": 0.5}}}
ZONED = {"start": "2024-07-01T03:00:00+00:00"}
FILE = {"file": "data.csv", "value": "A", "stamp": "start", "zone": "UTC"}
FLAWED = FILE | {"file": "flaws.csv", "gaps": "zero", "duplicates": "first", "negative": "zero"}
FLOWING = READING | {"file": "more.csv", "unit": "L/s", "kind": "volume", "components": "asm1"}
FLOWING |= {"flow": 500, "concentrations": {"NH4": 5}, "temperature": 9}
COLUMNS = {"file": "bare.csv", "stamp": "start", "zone": "UTC", "flow": {"value": "A", "unit": "m3/h"}}
COLUMNS |= {"temperature": {"value": "B", "unit": "degC"}, "concentrations": {"NH4": {"value": "B", "unit": "g/m3"}}}
COLUMN_OTHERS = {"flow.value": "B", "flow.unit": "L/s", "temperature.value": "A", "temperature.unit": "degF"}
COLUMN_OTHERS |= {"concentrations.NH4.value": "A", "concentrations.NH4.unit": "kg/m3"}

PLANT = {"volumes": [1000, 2000, 2500], "kla": [0, 150, 100], "feed": [0.8, 0.2, 0], "carbon": [0.5, 0, 0]}
PLANT |= {"recycle_flow": 30000, "return_flow": 18000, "waste_flow": 300, "bypass_above": 28000, "primary": {}}
PLANT |= {"steady_influent": {"flow": 18000, "temperature": 14, "concentrations": {"S_NH": 30}}}
RECYCLES = {"second": {"from": 4, "to": 2, "flow": 9000}}
SENSOR = {"range": [0, 10], "response": "5 min", "noise": 0.02, "sampling": "90 s", "late": True}
LOOP = {"measure": "S_O.3", "moves": "kla_3", "setpoint": 2, "gain": 25, "integral_time": "3 min", "sensor": SENSOR}
PLANT_OTHERS = {"preset": "bsm2", "recycle_from": 2, "recycle_to": 2, "settler.feed_layer": 4, "temperature": 10}
PLANT_OTHERS |= {"feed": [0.5, 0.5, 0], "initial": {"X_BA": 1}, "measure": ["TSS"], "internal_step": "15 s"}
PLANT_OTHERS |= {"loops.air.measure": "S_O.2", "loops.air.moves": "kla_2", "loops.air.sensor.range": [0, 1]}
PLANT_OTHERS |= {"maxima.kla": 151, "maxima.carbon": 1, "maxima.recycle_flow": 31000, "maxima.return_flow": 19000}
PLANT_OTHERS |= {"maxima.waste_flow": 310, "limits.COD": 10, "limits.TSS": 5, "limits.BOD5": 1, "limits.TN": 5}
PLANT_OTHERS |= {"loops.air.sensor.class": "B0", "settler.X_t": 50, "settler.v_max": 100, "limits.S_NH": 0.1}
PLANT_OTHERS |= {"return_to": 2, "settler.tracked": True}
COMMANDS = {"big": listed("1e5 m3/d", "0 m3/d"), "air": listed("500 1/d", "0 1/d")}
COMMANDED = "air.out > it.kla_2, " + ", ".join(
    f"big.out > it.{name}" for name in ("carbon_1", "recycle_flow", "return_flow")
)

WATER = {"X_ALG": 3, "X_CON": 1, "S_Ca": 60, "X_P": 0.1, "S_NO2": 0.2, "TNH": 0.3}
RIVER = {"type": "river", "tanks": 3, "model": "full", "upstream": {"flow": 50000, "concentrations": WATER}}
RIVER |= {"bed": {"X_H": 5, "X_N1": 0.5, "X_N2": 0.2}, "weirs": [{"tank": 2, "crest": 0.4, "width": 6}]}
RIVER_OTHERS = {"calibrated_flow": [1e6, 2e6], "initial_flow": 9000, "components": "sewage", "measure": ["level"]}
RIVER_OTHERS |= {
    "weirs.1.tank": 3,
    "tanks": 4,
    "reaeration": 3,
    "internal_step": "1 min",
    "saturation": 8,
    "alpha": 5,
    "gamma": 2,
}
POLLUTED = ASM1 | {"outfall": {"type": "river-connector"}, "river": RIVER | {"upstream": {"flow": 20000}}}
JUDGED = "bsm.out > outfall.in, outfall.out > river.in, " + ", ".join(
    f"river.{n} > it.{n}" for n in ("S_O2", "S_NH3", "TNH")
)
STANDARD = {"measure": "TNH", "limit": 20, "duration": "1 h", "return_period": "12 h"}

NETWORK = {
    "bsm": {"type": "benchmark-influent", "flow_scale": 10},
    "monod": {"type": "converter", "to": "monod"},
    "pipe": {"type": "sewer", "time_constant": "30 min"},
    "tank": {"type": "storage", "volume": 9000, "max_outflow": 4e5},
    "split": {"type": "splitter", "branches": {"side": {"fraction": 0.3, "capacity": 1e5}}},
    "weir": {"type": "bypass", "limit": 1e5},
    "small": {"type": "monod-plant", "preset": "SEG"},
    "large": {"type": "monod-plant"},
    "seen": {"type": "benchmark-influent", "flow_scale": 8},
    "guess": {"type": "converter", "to": "monod"},
}
STEERED = "bsm.out > monod.in, monod.out > pipe.in, pipe.out > tank.in, tank.out > split.in, split.side > small.in"
STEERED += (
    ", split.out > weir.in, weir.out > large.in, it.command.side > split.side_fraction, it.command.tank > tank.limit"
)
STEERED += ", pipe.out > it.reading.inflow, seen.out > guess.in"
STEERING = [*STEERED.split(", "), {"from": "guess.out", "to": "it.forecast.pipe", "ahead": "4 h"}]
STEERING += [{"from": "small.concentrations", "to": "it.reading.small", "sensor": {"range": [0, 200], "noise": 0.02}}]
OPTIMIZER = {
    "type": "optimizer",
    "step": "1 h",
    "horizon": "4 h",
    "start": "1 h",
    "weights": {"BOD5": 1, "NH4": 2, "NO2": 1},
}
OPTIMIZER |= {"limits": {"NH4": 5}, "min_flows": {"small": 9e4}, "overflow_weights": {"weir": 2}}
OPTIMIZER |= {
    "handles": {"side": {"fixed": 0.3, "maximum": 0.4}},
    "model": {"small": {}, "pipe": {}, "tank": {}, "weir": {}},
}
OPTIMIZER_OTHERS = {"horizon": "2 h", "every": "2 h", "stop": "4 h", "iterations": 1, "passes": 8, "deadline": "1 s"}
OPTIMIZER_OTHERS |= {"model.weir.limit": 5e4, "model.tank.volume": 500, "model.tank.max_outflow": 1e5}
OPTIMIZER_OTHERS |= {"model.pipe.time_constant": "1 h", "model.small.biomass": 200, "model.small.rates": [1, 1, 1, 1]}
OPTIMIZER_OTHERS |= {"model.small.half_saturations": [3, 3, 3, 3], "model.small.yields": [0.5, 0.5]}
OPTIMIZER_OTHERS |= {"model.pipe.delays": {"out": "1 h"}, "model.small.kind": "plant", "handles.side.maximum": 0.31}
WELL = {"volume": 300, "overflow": "cso", "surfaces": [{"gauge": "g", "area": 9, "width": 300}]}
WELL |= {"depths": {"well": [[1, 2]]}, "outflows": {"pump": {"to": "plant", "capacity": 2000, "settings": [1]}}}
PUMPED = {"type": "sewer-network", "stores": {"well": WELL}, "outlets": {"plant": "plant", "cso": "overflow"}}
FILES["well.toml"] = tomli_w.dumps({"units": {"net": PUMPED}})
FILES["large.toml"] = FILES["well.toml"].replace("volume = 300", "volume = 900")
PUMPING = ["rain.out > net.g.rain", "it.command.pump > net.pump.setting", "net.well.depth > it.reading.well"]
PUMPING += [{"from": "rain.out", "to": "it.forecast.g.rain", "ahead": "1 h"}]

ADM1_FEED = {"X_pr": 15, "X_li": 8, "S_IC": 0.01}
SLUDGE = {"feed": {"type": "water-series", "components": "adm1", "flow": 170, "concentrations": ADM1_FEED}}
FILES["slow.toml"] = SHIPPED["adm1"].read_text(encoding="utf-8").replace("k_hyd_pr * X_pr", "0.1 * k_hyd_pr * X_pr")
DIGESTER_OTHERS = {"model": "slow.toml", "kinetics": {"k_m_ac": 6}, "initial": {"X_ac": 0.3}, "measure": ["S_ac"]}
DIGESTER_OTHERS |= {"headspace": 500, "vent": 2e4, "steady_feed.flow": 100, "steady_feed.concentrations": {"X_ch": 4}}
WHOLE_PLANT = {"type": "plant", "steady_start": False, "thickener": {}, "digester": {}, "dewatering": {}}
WHOLE_PLANT["liquor_storage"] = {"flow": 20}
LINE_OTHERS = {f"digester.{key}": value for key, value in DIGESTER_OTHERS.items()} | {"digester.feed_ions": "bsm2"}

TANK = {
    "type": "storage",
    "volume": 1500,
    "max_outflow": 9000,
    "initial_level": 1,
    "initial_concentrations": {"NH4": 3},
}
CURVE = {"input": "x", "points": [[0, 0], [4, 1]]}
SIGNAL = {"x": listed(1, 3, 2.1, 1.9, 0, 4)}
SUBSTANCE = {"dry": 40, "a4": 10, "a6": 0.001}
SOFT_PLC = [sys.executable, str(INTEROP / "soft_plc.py")]
LEVEL = {"level": listed("2.1 m", "5 m", "3.9 m", "4.25 m", interval="15 min")}
DEVICE = {"timeout": "1 min", "wait": "20 s"}
DEVICE_OTHERS = {
    "timeout": "1 ns",
    "wait": "1 ns",
    "command": [sys.executable, "-c", ""],
    "inputs.level.unit": "ft",
    "outputs.out.unit": "%",
}
MODBUS = DEVICE | {
    "type": "modbus",
    "command": [*SOFT_PLC, "modbus-server"],
    "counter": 2,
    "echo": 11,
    "timeout": "2 s",
}
MODBUS["inputs"] = {"level": {"register": 0, "type": "float32", "unit": "m"}}
MODBUS["outputs"] = {"out": {"register": 10, "range": [0, 1], "raw": [0, 10000], "unit": "1"}}
REGISTER_OTHERS = {
    "address": "x:0",
    "inputs.level.range": [0, 9],
    "inputs.level.raw": [0, 9],
    "outputs.out.range": [0, 2],
}
REGISTER_OTHERS |= {
    "role": "peer",
    "counter": 0,
    "echo": 10,
    "max_request": 1,
    "outputs.out.register": 11,
    "inputs.level.register": 20,
}
OPCUA = DEVICE | {"type": "opcua", "command": [*SOFT_PLC, "opcua"], "timeout": "2 s"}
OPCUA |= {"counter": "nsu=urn:soft-plc;s=Counter", "echo": "nsu=urn:soft-plc;s=Echo"}
OPCUA["inputs"] = {"level": {"node": "nsu=urn:soft-plc;s=Level", "unit": "m"}}
OPCUA["outputs"] = {"out": {"node": "nsu=urn:soft-plc;s=Valve", "unit": "1"}}
NODE_OTHERS = dict.fromkeys(("certificate", "private_key", "server_certificate"), "data.csv")
NODE_OTHERS |= dict.fromkeys(
    ("counter", "echo", "inputs.level.node", "outputs.out.node", "address", "password_variable"), "x"
)
SUMMING = {
    "type": "program",
    "command": [sys.executable, str(ROOT / "tests/fixtures/c92f9f1/every-unit/running_sum.py")],
}

RESPONSE = {"r": 0.1, "t": 1, "k": 2, "abstraction": 3, "recovery": 4, "initial": 2.5}
TERMS = ("short", "medium", "long")
PAVED = {"gauge": "g", "area": 4, "width": 200}
GARDENS = PAVED | {"impervious": 0.4, "depression": 1, "bare": 0.2, "pervious_depression": 2, "route_to": "pervious"}
GATE = {"to": "pond", "capacity": 9000, "curve": [[0.5, 0.3, 0.7], [1, 0.5, 1]], "settings": [0.5, 1]}
SEWERS = {
    "outlets": {"works": "plant", "cso": "overflow"},
    "patterns": {"p": {"monthly": [1] * 12, "daily": [1] * 7, "hourly": [1] * 24, "weekend": [2] * 24}},
    "unit_hydrographs": {"u": {"gauge": "g"} | dict.fromkeys(TERMS, RESPONSE)},
    "evaporation": {"rate": 3},
    "stores": {
        "tank": {
            "volume": 300,
            "overflow": "cso",
            "depths": {"shaft": [[1, 4]]},
            "surfaces": [GARDENS | {"horton": {"max_rate": 30, "min_rate": 2, "decay": 0.5}}],
            "rdii": [{"area": 5, "hydrograph": "u"}],
            "dry_weather": [{"flow": 400, "patterns": ["p"]}],
            "outflows": {"gate": GATE | {"backwater": [0.5, 1]}, "leak": {"to": "works", "capacity": 90}},
        },
        "pond": {"volume": 200, "outflows": {"pump": {"to": "works", "capacity": 3000, "start": 0.6, "stop": 0.2}}},
    },
    "rules": {
        "first": {"when": ["shaft.depth > 3 m"], "then": {"gate": 0.9}, "priority": 0.9},
        "second": {"when": ["shaft.depth > 1 m"], "then": {"gate": 0.4}, "otherwise": {"gate": 0.8}, "priority": 0.8},
    },
    "concentrations": {kind: {"CODsol": 9, "NH4": 2} for kind in ("dry_weather", "runoff", "rdii")},
}
SEWERS_OTHERS = {"outlets": SEWERS["outlets"] | {"lake": "other"}, "rules.first.when": ["shaft.depth > 2 m"]}
SEWERS_OTHERS |= {"stores.tank.overflow": "works", "stores.pond.outflows.pump.to": "cso"}
SEWERS_OTHERS |= {"stores.tank.surfaces.1.gauge": "h", "unit_hydrographs.u.gauge": "h"}
SEWERS_OTHERS |= {"stores.tank.rdii.1.hydrograph": "v", "stores.tank.dry_weather.1.patterns": []}
SEWERS_OTHERS |= {f"unit_hydrographs.u.{term}.months": [1] for term in TERMS}
LAWN = PAVED | {"impervious": 0, "name": "lawn", "curve_number": {"number": 70, "drying": 1}}
FIELD = PAVED | {"impervious": 0, "onto": "lawn", "green_ampt": {"suction": 50, "conductivity": 3, "deficit": 0.3}}
SOILS = {
    "outlets": {"cso": "overflow"},
    "unit_hydrographs": {"u": {"gauge": "g"} | {term: [RESPONSE] for term in TERMS}},
    "stores": {
        "a": {"volume": 9, "overflow": "cso", "surfaces": [LAWN], "rdii": [{"area": 5, "hydrograph": "u"}]},
        "b": {
            "volume": 9,
            "overflow": "cso",
            "surfaces": [FIELD, PAVED | {"name": "lawn"}, PAVED | {"name": "x", "width": 9}],
        },
    },
}
SOILS_OTHERS = {f"unit_hydrographs.u.{term}.1.months": [1] for term in TERMS}
SOILS_OTHERS |= {"stores.b.surfaces.1.onto": "x", "stores.b.surfaces.1.name": "x"}

CASES = {
    "series": [
        case({"type": "series"} | FILE, others=READING | {"constant": 1, "values": [1], "times": [0]}, **ZONED),
        case({"type": "series"} | FLAWED, others=READING, **ZONED),
        case({"type": "series", "values": [1, 2, 3], "times": [0, "1 h", "5 h"]}, others={"times": [0, "2 h", "5 h"]}),
        case({"type": "series", "constant": 2}),
    ],
    "rain": [
        case({"type": "rain", "dry_to_wet": 0.3}),
        case({"type": "rain", "storm": STORM | {"a": 900, "b": "8 min", "c": 0.8, "peak": 0.2}}),
        case({"type": "rain", "storm": STORM | {"depths": [["3 h", 30]]}}, others={"storm.depths": [["3 h", 40]]}),
        case({"type": "rain"} | FILE, others=READING, **ZONED),
        case({"type": "rain"} | FLAWED, others=READING, **ZONED),
    ],
    "water-series": [
        case({"type": "water-series", "flow": 100, "concentrations": {"NH4": 3}, "temperature": 12}),
        case({"type": "water-series"} | FILE | {"file": "flow.csv"}, others=FLOWING, **ZONED),
        case({"type": "water-series"} | COLUMNS, others=COLUMN_OTHERS, **ZONED),
        case({"type": "water-series"} | FLAWED | {"unit": "m3/h"}, others=FLOWING, **ZONED),
    ],
    "catchment": [
        case(
            TOWN["town"]
            | {"industry": {"flow": 500}, "slow_runoff": {"stores": {"a": {"area": 9, "time_constant": "9 h"}}}}
            | {"pollutants": {"TSS": {"domestic": 300, "industry": 200, "runoff": 100}}},
            {"rain": RAIN},
            "rain.out > it.rain",
        ),
        case(
            TOWN["town"] | {"industry": {"flow": 500}, "soil": {"permeability": 0.05}},
            {"rain": RAIN},
            "rain.out > it.rain",
            {
                f"{source}.{period}": [0.5, 1.5] * (n // 2) + [1] * (n % 2)
                for source in ("domestic", "industry")
                for period, n in (("daily", 24), ("weekly", 7), ("yearly", 12))
            }
            | {key: {"NH4": 3} for key in ("domestic.loads", "industry.concentrations", "surface.concentrations")},
        ),
        case(TOWN["town"]),
    ],
    "sewer": [
        case(
            {"type": "sewer", "first_flush": {"capacity": 300, "flow": 9000}},
            TOWN,
            FED,
            {"first_flush.component": "NH4", "first_flush.phosphorus": 0.01},
        )
    ],
    "pipe": [
        case({"type": "pipe", "length": 900, "diameter": 1, "initial_concentrations": {"NH4": 9}}, TOWN, FED),
        case({"type": "pipe", "length": 900, "section": 1, "travel_time": "2 h", "law": "free-surface"}, TOWN, FED),
        case({"type": "pipe", "volume": 900, "flow": 9000, "law": "free-surface", "initial_flow": 900}, TOWN, FED),
    ],
    "junction": [case({"type": "junction"}, TOWN, FED)],
    "splitter": [case({"type": "splitter", "branches": {"a": {"fraction": 0.3, "capacity": 5000}}}, TOWN, FED)],
    "bypass": [case({"type": "bypass", "limit": 5000}, TOWN, FED)],
    "converter": [
        case({"type": "converter", "to": "asm1"}, TOWN, FED, {"to": "asm2d"}),
        case({"type": "converter", "to": "asm2d"}, TOWN, FED),
        case({"type": "converter", "to": "asm2d"}, ASM1, "bsm.out > it.in"),
        case({"type": "converter", "to": "monod"}, ASM1, "bsm.out > it.in", {"to": "sewage"}),
    ],
    "storage": [
        case(TANK, TOWN, FED),
        case(TANK | {"placement": "off-line", "throttle": 5000}, TOWN, FED),
        case({"type": "storage", "curve": SHAPE}, TOWN, FED, {"curve": [[4, 900]]}),
    ],
    "pumping-station": [
        case(STATION | {"volume": 200}, TOWN, FED),
        case(STATION | {"curve": SHAPE}, TOWN, FED, {"curve": [[4, 900]]}),
    ],
    "formula": [
        case(
            {"type": "formula", "expression": "k * x", "unit": "mm/h", "constants": {"k": 2}},
            {"rain": RAIN},
            "rain.out > it.x",
            {"expression": "k * x / 2", "unit": "mm/d"},
        )
    ],
    "meter": [
        case(
            {"type": "meter"} | file,
            {"rain": RAIN},
            "rain.out > it.in, rain.out > it.rain",
            READING | {"period": "1 d..2 d", "storm_depth": 1000, "every": "6 h"},
            **ZONED,
        )
        for file in (FILE, FLAWED, FILE | {"file": "dots.csv", "value": "B", "decimal": "point"})
    ],
    "rollouts": [
        rollouts_case(rollout_cases.system(**ROLLOUTS), ROLLOUTS_OTHERS),
        rollouts_case(rollout_cases.estimating(0.5, **ROLLOUTS | ESTIMATING), ROLLOUTS_OTHERS | ESTIMATING_OTHERS),
    ],
    "rule": [
        case(
            {
                "type": "rule",
                "cases": [{"when": "x > high", "then": 7}],
                "otherwise": 1,
                "settings": {"high": 2},
                "hysteresis": {"x": 0.12},
            },
            SIGNAL,
            "x.out > it.x",
            {"cases.1.when": "x < high", "settings": {"high": 0.5}},
        ),
        case(
            {"type": "rule", "cases": [{"when": "x > 2", "then": CURVE}], "otherwise": CURVE},
            SIGNAL,
            "x.out > it.x",
            {f"{key}.input": "y" for key in ("cases.1.then", "otherwise")},
        ),
    ],
    "pid": [
        case(
            {"type": "pid", "setpoint": 2, "gain": 0.4, "integral_time": "2 h", "derivative_time": "20 min"},
            SIGNAL,
            "x.out > it.measurement",
        ),
        case({"type": "pid", "setpoint": 2, "gain": 0.4}, SIGNAL, "x.out > it.measurement"),
    ],
    "overflow-criteria": [
        case(
            {"type": "overflow-criteria", "dry_weather_load": {"COD": 900}},
            TOWN | {"weir": {"type": "bypass", "limit": 8000}},
            "rain.out > town.rain, town.out > weir.in, weir.overflow > it.weir",
            {"gap": "3 d", "threshold": 100, "limits": {"TSS": 300}, "weights": {"TSS": 5}},
        )
    ],
    "monod-plant": [
        case(
            {"type": "monod-plant"},
            MONOD,
            "bsm.out > monod.in, monod.out > it.in",
            {"rates": [1, 1, 1, 1], "half_saturations": [3, 3, 3, 3], "initial": {"NH4": 1}},
        )
    ],
    "discharge-criteria": [
        case(
            {"type": "discharge-criteria", "plants": ["a"]},
            MONOD,
            "bsm.out > monod.in, monod.out > it.a",
            {"plants": ["a", "b"], "weights": {"NH4": 3}, "limits": {"NH4": 30}},
        )
    ],
    "plant": [
        case({"type": "plant", "steady_start": False, "recycles": RECYCLES}, ASM1, "bsm.out > it.in", duration="1 h"),
        case({"type": "plant", "loops": {"air": LOOP}} | PLANT, ASM1, "bsm.out > it.in", PLANT_OTHERS, duration="1 d"),
        case(
            {"type": "plant", "steady_start": False} | PLANT,
            ASM1 | COMMANDS,
            f"bsm.out > it.in, {COMMANDED}",
            PLANT_OTHERS,
            duration="6 h",
        ),
        case(
            {"type": "plant", "preset": "bsm2"},
            ASM1 | COMMANDS,
            "bsm.out > it.in, big.out > it.waste_flow",
            {"maxima.waste_flow": 500},
            duration="1 h",
        ),
        case(WHOLE_PLANT, ASM1 | COMMANDS, "bsm.out > it.in, big.out > it.liquor_flow", LINE_OTHERS, duration="2 h"),
        case(WHOLE_PLANT, ASM1, "bsm.out > it.in", LINE_OTHERS, duration="1 h"),
    ],
    "digester": [
        case({"type": "digester", "steady_start": start}, SLUDGE, "feed.out > it.in", DIGESTER_OTHERS, duration="2 h")
        for start in (True, False)
    ],
    "benchmark-influent": [
        case({"type": "benchmark-influent", "weather": "sinusoidal"}, others={"file": "data.csv", "rehearsal": "5 h"}),
    ],
    "empirical-influent": [
        case(
            {"type": "empirical-influent", "dry_flow": 2300, "large_flow": 60000, "substances": {"NH4": SUBSTANCE}},
            TOWN,
            FED,
            {"large_flow": 5e6, "medium_excess": 9e5, "event_volume": 1e5, "large_level": 1},
            step="5 min",
        ),
        case(
            {"type": "empirical-influent", "dry_flow": 2300, "large_flow": 5e6, "substances": {"NH4": SUBSTANCE}},
            TOWN,
            FED,
            {"medium_excess": 9e5, "event_volume": 1e5},
            step="5 min",
        ),
        case(
            {"type": "empirical-influent", "dry_flow": 2300, "medium_excess": 9e5, "substances": {"NH4": SUBSTANCE}},
            TOWN,
            FED,
            step="5 min",
        ),
    ],
    "influent-watch": [
        case(
            {"type": "influent-watch", "deviation": 0.5},
            {"a": listed("1 g/m3", "3 g/m3"), "b": listed("2.2 g/m3", "3 g/m3")},
            "a.out > it.measured, b.out > it.expected",
            {"valid": [2, 9]},
        )
    ],
    "river": [
        case(RIVER | {"kinetics": {"k_ads": 0.1, "k_des": 0.05}}, others=RIVER_OTHERS, duration="1 d"),
        case(RIVER | {"model": "oxygen-nitrogen", "manning": {"slope": 0.001}}, others=RIVER_OTHERS, duration="1 d"),
        case(
            RIVER | {"upstream": {"flow": 50000, "monthly_flow_factor": [1] * 12, "monthly_temperature": [15] * 12}},
            others=RIVER_OTHERS | {"upstream.monthly_flow_factor": [2] * 12, "upstream.monthly_temperature": [9] * 12},
            duration="1 h",
        ),
    ],
    "sewer-network": [
        case(
            {"type": "sewer-network"} | keys,
            {"rain": RAIN},
            "rain.out > it.g.rain",
            others,
            start="2024-07-05T00:00:00",
        )
        for keys, others in ((SEWERS, SEWERS_OTHERS), (SOILS, SOILS_OTHERS))
    ],
    "river-connector": [
        case(
            {"type": "river-connector"},
            ASM1 | {"plant": {"type": "plant"}, "river": RIVER},
            "bsm.out > plant.in, plant.out > it.in, it.out > river.in",
            duration="1 h",
        ),
        case({"type": "river-connector"}, TOWN | {"river": RIVER}, f"{FED}, it.out > river.in", duration="1 h"),
    ],
    "river-criteria": [
        case(
            {"type": "river-criteria", "standards": {"a": STANDARD}},
            POLLUTED,
            JUDGED,
            {
                "gap": "1 d",
                "limits.TNH": 20,
                "limits.S_NH3": 1,
                "standards.a.duration": "1 d",
                "standards.a.limit": 45,
                "standards.a.return_period": "100 d",
            },
        )
    ],
    "optimizer": [
        case(OPTIMIZER, NETWORK, STEERING, OPTIMIZER_OTHERS, duration="6 h", start="2024-07-01T08:00:00"),
        case(
            {"type": "optimizer", "step": "15 min", "horizon": "1 h", "model": {"net": {"file": "well.toml"}}},
            {"rain": listed("0 mm/h", "9 mm/h", interval="1 h"), "net": PUMPED},
            PUMPING,
            {"model.net.file": "large.toml"},
            duration="2 h",
        ),
    ],
    "swmm": [
        case(
            {
                "type": "swmm",
                "file": str(INTEROP / "village.inp"),
                "rules": "remove",
                "concentrations": {"NO3": 0, "PO4": 6},
            },
            {"on": {"type": "series", "constant": 1}},
            "on.out > it.pump.setting",
            {"file": "data.csv", "pollutants": {"PO4": "NH4"}, "rules": "refuse", "encoding": "utf-16"},
            duration="1 h",
        )
    ],
    "fmu": [
        case(
            {"type": "fmu", "file": "pond.fmu", "variables": {"Qin": {}, "Qout": {}}},
            {"q": listed("9 L/s", "40 L/s")},
            "q.out > it.Qin",
            {
                "file": "data.csv",
                "inside": "a.fmu",
                "values": {"pond.lag": 0.1},
                "variables.Qin.unit": "L/s",
                "time_unit": "h",
                "water": {"in": {"flow": "NH4in"}},
                "volume": "pond.volume",
                "components": "asm1",
            },
            duration="6 h",
        )
    ],
    "program": [
        case(
            SUMMING | {"timeout": "20 s", "inputs": {"x": {}}, "outputs": {"y": {"timing": "after"}}},
            SIGNAL,
            "x.out > it.x",
            DEVICE_OTHERS
            | {
                "inputs.x.unit": "%",
                "outputs.y.unit": "m",
                "inputs.x.water": "sewage",
                "outputs.y.water": "sewage",
                "files": ["none.csv"],
            },
            duration="6 h",
        )
    ],
    "modbus": [case(MODBUS, LEVEL, "level.out > it.level", DEVICE_OTHERS | REGISTER_OTHERS, duration="45 min")],
    "opcua": [case(OPCUA, LEVEL, "level.out > it.level", DEVICE_OTHERS | NODE_OTHERS, duration="45 min")],
}
