"""The inflows of a SWMM file by SWMM itself, and by the imported hydrology."""

import numpy as np

from cosim import MINUTE
from cosim.loading import load_parameters
from cosim_studies.swmm_import.inflows import read_inflows
from cosim_studies.swmm_import.series import gauge_rain, period
from cosim_units.external.swmm.network import Network
from cosim_units.hydrology import Hydrology, HydrologyParameters, Inflows, problems

KEPT = "OPTIONS EVAPORATION RAINGAGES SUBCATCHMENTS SUBAREAS INFILTRATION DWF INFLOWS PATTERNS RDII HYDROGRAPHS "
KEPT += "TIMESERIES ADJUSTMENTS POLLUTANTS"


def minutes_of(network):
    start, end = period(network)
    return round((end - start).total_seconds() / 60)


def by_swmm(file, store_of, folder, routing_step=5):
    """Each minute's mean in m3/d by store, from a copy in which every node is an outfall of its own."""
    from swmm.toolkit import solver

    network, stores = Network(file), list(dict.fromkeys(store_of.values()))
    lines = list(network.lines)
    for entry, place, path in network.files_read():
        lines[entry.index] = " ".join([*entry.words[:place], f'"{path}"', *entry.words[place + 1 :]])
    copy = [
        line for name in KEPT.split() for line in (f"[{name}]", *(lines[one.index] for one in network.section(name)))
    ]
    copy += ["[OPTIONS]", "FLOW_ROUTING STEADY", f"ROUTING_STEP {routing_step}", "[OUTFALLS]"]
    (folder / "apart.inp").write_text("\n".join(copy + [f"{node} 0 FREE" for node in store_of]) + "\n", "utf-8")
    totals = np.zeros((minutes_of(network) + 1, len(store_of)))
    solver.swmm_open(*(str(folder / f"apart.{suffix}") for suffix in ("inp", "rpt", "out")))
    try:
        solver.swmm_start(0)
        for row in totals[1:]:
            solver.swmm_stride(60)
            row[:] = [solver.node_get_total_inflow(index) for index in range(len(store_of))]
        solver.swmm_end()
    finally:
        solver.swmm_close()
    members = np.array([[store == one for one in stores] for store in store_of.values()], float)
    return np.diff(totals, axis=0) @ members * 1440 * (1 if network.is_metric else 0.3048**3)


def rain_by_minute(network, gauge):
    rain, start = gauge_rain(network, gauge), np.datetime64(period(network)[0], "s")
    starts = (rain.starts - start).astype(float)
    after = np.cumsum(rain.intensities * rain.interval)
    times = np.column_stack([starts, starts + rain.interval]).ravel()
    depths = np.column_stack([np.append(0, after)[:-1], after]).ravel()
    edges = 60.0 * np.arange(minutes_of(network) + 1)
    return np.diff(np.interp(edges, times, depths)) / 60 if len(times) else 0 * edges[1:]


def imported(network, store_of, step=MINUTE):
    shared, by_store, _ = read_inflows(network, store_of)
    inflows = {store: load_parameters(Inflows, by_store.get(store, {})) for store in store_of.values()}
    shared = load_parameters(HydrologyParameters, shared)
    assert not list(problems(shared, inflows))
    return Hydrology(shared, list(inflows.values()), period(network)[0], step)


def by_import(file, store_of):
    """As ``by_swmm``."""
    network = Network(file)
    model = imported(network, store_of)
    rain = np.reshape([rain_by_minute(network, gauge) for gauge in model.gauges], (-1, minutes_of(network))).T
    return model.advance(0, rain).sum(axis=2)


def errors(ours, theirs):
    """The relative error of the volume and the Nash-Sutcliffe efficiency, for each store."""
    spread = ((theirs - theirs.mean(axis=0)) ** 2).sum(axis=0)
    return ours.sum(axis=0) / theirs.sum(axis=0) - 1, 1 - ((ours - theirs) ** 2).sum(axis=0) / spread


def written(folder, text):
    (folder / "town.inp").write_text(text + "\n", "utf-8")
    return folder / "town.inp"
