"""Small sewer networks for the optimizer's tests. Flows are in m3/d and volumes in m3."""

import tomli_w

from optimizer_cases import links

ROOF = {"gauge": "g", "area": "10 ha", "width": "3000 m", "depression": 0}
"""1 mm brings 100 m3."""
ORIFICE = [[0.01, 0.1], [0.09, 0.3], [0.25, 0.5], [0.5, 0.71], [1, 1]]
PUMP = [[0.01, 1], [1, 1]]


def store(volume, overflow=None, **keys):
    """Its outflows are the keys that are tables."""
    outflows = {name: keys.pop(name) for name in list(keys) if isinstance(keys[name], dict)}
    return {"volume": volume, "outflows": outflows} | ({"overflow": overflow} if overflow else {}) | keys


def way(to, capacity, curve=PUMP, **keys):
    return {"to": to, "capacity": capacity, "curve": curve} | keys


def gate(to, capacity, curve=PUMP, **keys):
    return way(to, capacity, curve, settings=[1], **keys)


def storm(mm_per_h, start=2, hours=4):
    values = ["0 mm/h", f"{mm_per_h} mm/h", "0 mm/h"]
    return {"type": "series", "values": values, "times": ["0 h", f"{start} h", f"{start + hours} h"]}


def network(folder, stores, rain, hours=12, rules=None):
    """Writes fast.toml. Each store is 4 m deep, and has a node of its own name."""
    stores = {name: keys | {"depths": {name: [[1, 4], [2, 8]]}} for name, keys in stores.items()}
    ends = [keys.get("overflow") for keys in stores.values()]
    ends += [one["to"] for keys in stores.values() for one in keys["outflows"].values()]
    outlets = {name: "plant" if name == "plant" else "overflow" for name in ends if name and name not in stores}
    unit = {"type": "sewer-network", "stores": stores, "outlets": outlets, "rules": rules or {}}
    spills = [f"network.{name} > overflow.{name}" for name in outlets if name != "plant"]
    scenario = {
        "run": {"duration": f"{hours} h", "step": "5 min"},
        "units": {"rain": rain, "network": unit, "overflow": {"type": "overflow-criteria"}},
        "links": links("rain.out > network.g.rain", *spills),
        "record": {"signals": ["*"]},
    }
    (folder / "fast.toml").write_text(tomli_w.dumps(scenario))
    return scenario


def steered(folder, scenario, gates, measured=None, **optimizer):
    """The same under the optimizer."""
    nodes = scenario["units"]["network"]["stores"] if measured is None else measured
    keys = {"type": "optimizer", "step": "5 min", "every": "10 min", "horizon": "6 h"}
    keys |= {"model": {"network": {"file": str(folder / "fast.toml")}}} | optimizer
    wiring = [{"from": "rain.out", "to": "optimizer.forecast.g.rain", "ahead": keys["horizon"]}]
    wiring += links(*(f"optimizer.command.{name} > network.{name}.setting" for name in gates))
    wiring += links(*(f"network.{node}.depth > optimizer.reading.{node}" for node in nodes))
    return scenario | {"units": scenario["units"] | {"optimizer": keys}, "links": scenario["links"] + wiring}


def two_tanks(folder, rain=None, hours=12, **pump):
    """2,000 m3 in four hours. The upper pump can outrun the lower one, which passes 100 m3/h."""
    stores = {
        "upper": store(1000, "creek", surfaces=[ROOF], pump=gate("lower", 14_400, **pump)),
        "lower": store(300, "river", lift=way("plant", 2400)),
    }
    return network(folder, stores, rain or storm(5), hours)


def random_network(folder, draw, count=7):
    """A tree with forks, loops, switched pumps, backwater and rules. Returns it and its steerable outflows."""
    stores, gates, rules = {}, [], {}
    for at in reversed(range(count)):
        name, below = f"s{at}", f"s{draw.randrange(max(at - 3, 0), at)}" if at else "plant"
        flow, kind = draw.uniform(3000, 12_000), draw.choice(("gate", "gate", "pump", "ruled", "throttle", "pipe"))
        kind = "gate" if at == count - 1 else kind
        main = {
            "gate": gate(below, flow, ORIFICE, setting=draw.choice((0.4, 1))),
            "pump": gate(below, flow, start=0.3, stop=0.1),
            "ruled": gate(below, flow, ORIFICE),
            "throttle": way(below, flow, ORIFICE),
            "pipe": way(below, 10 * flow, [[0.5, 0.3], [1, 1]]),
        }[kind]
        if kind == "ruled" and at:
            rules[name] = {"when": [f"{below}.depth > 3 m"], "then": {f"q{at}": 0.3}, "otherwise": {f"q{at}": 1}}
        if kind == "throttle" and at and draw.random() < 0.5:
            main["backwater"] = [0.6, 1.0]
        gates += [f"q{at}"] * (kind == "gate" or ("settings" in main and draw.random() < 0.5))
        ways = {f"q{at}": main, f"weir{at}": way(f"cso{at}", 50_000, [[0.9, 0], [0.95, 0.35], [1, 1]])}
        if draw.random() < 0.3:  # To any other store, so maybe back upstream.
            ways[f"relief{at}"] = way(f"s{(at + draw.randrange(1, count)) % count}", 8000, [[0.6, 0], [1, 1]])
        inflows = {"surfaces": [ROOF | {"area": draw.uniform(1, 6)}], "dry_weather": [{"flow": draw.uniform(50, 200)}]}
        stores[name] = store(100 if kind == "pipe" else draw.uniform(200, 1500), **inflows, **ways)
    return network(folder, stores, storm(draw.uniform(3, 8), hours=3), 10, rules), gates
