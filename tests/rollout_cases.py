"""A small system under the unit ``rollouts``: a tank whose outflow floods a brook unless it is held back."""

import copy

STORMS = [0, 0, 0, 1, 9, 2, 0, 0, 0, 0, 0.5, 4, 4, 0, 0, 0, 0]
_SYSTEM = {
    "run": {"duration": "3 d", "step": "5 min"},
    "record": {"signals": ["mpc", "tank"]},
    "units": {
        "rain": {"type": "series", "values": [f"{x} mm/h" for x in STORMS], "interval": "2 h", "repeat": True},
        "town": {"type": "catchment", "area": "60 ha", "population": 5000},
        "sewer": {"type": "sewer"},
        "tank": {"type": "storage", "volume": "4000 m3", "max_outflow": "60000 m3/d"},
        "rule": {
            "type": "rule",
            "cases": [{"when": "level > 3 m", "then": "30000 m3/d"}],
            "otherwise": "10000 m3/d",
            "step": "15 min",
        },
        "mpc": {
            "type": "rollouts",
            "step": "15 min",
            "model": ["town", "sewer", "tank", "rule"],
            "handles": {"limit": ["5000 m3/d", "10000 m3/d", "20000 m3/d", "30000 m3/d", "45000 m3/d"]},
            "cost": {"spill": "spill / '1000 m3/d'", "brook": "(outflow / '10000 m3/d')^2"},
            "horizon": "8 h",
            "hold": "3 h",
            "period": "1 h",
        },
    },
    "links": [
        {"from": "rain.out", "to": "town.rain"},
        {"from": "town.out", "to": "sewer.in"},
        {"from": "sewer.out", "to": "tank.in"},
        {"from": "tank.level", "to": "rule.level"},
        {"from": "rule.out", "to": "mpc.rule.limit"},
        {"from": "mpc.command.limit", "to": "tank.limit"},
        {"from": "tank.overflow.flow", "to": "mpc.spill"},
        {"from": "tank.out.flow", "to": "mpc.outflow"},
        {"from": "rain.out", "to": "mpc.forecast.rain.out", "ahead": "8 h"},
    ],
}
SENSOR = {"class": "A", "range": ["0 m", "6 m"]}


def system(**keys):
    scenario = copy.deepcopy(_SYSTEM)
    scenario["units"]["mpc"] |= keys
    return scenario


def link(scenario, to):
    return next(one for one in scenario["links"] if one["to"] == to)


def estimating(gauge=1.0, **keys):
    """The model runs beside the system, on a gauge that reads this share of the rain."""
    scenario = system(**{"state": "estimated", "corrections": {"level": {"error": "0.1 m"}}} | keys)
    scenario["units"]["gauge"] = {"type": "formula", "expression": f"{gauge} * rain", "unit": "mm/h"}
    scenario["links"] += [
        {"from": "rain.out", "to": "gauge.rain"},
        {"from": "gauge.out", "to": "mpc.measured.rain.out"},
        {"from": "tank.level", "to": "mpc.level", "sensor": SENSOR},
    ]
    return scenario
