"""Makes the series for a fit by running a SWMM file with its own inflows."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.optimize import nnls

from cosim import Array, InputError
from cosim.errors import suggest
from cosim_studies.calibration.surrogate.paths import last_link, path_between, routes_to
from cosim_studies.calibration.surrogate.reference import TRACER_IN, TRACER_OUT, Reference, Stretch, count_steps
from cosim_studies.calibration.surrogate.swmm_model import accepted, recorded
from cosim_studies.swmm_import.layout import Layout, Link
from cosim_units.external.swmm.network import GRAMS, Network
from cosim_units.external.swmm.working_copy import WorkingCopy

SMALLEST_INFLOW = 0.01
"""A share of all the water. A smaller inflow starts no stretch, and joins the head of the one that it is in."""
_NAME_INFLOWS = ("SUBCATCHMENT", "INFLOW", "DWF", "RDII", "GROUNDWATER", "LID_USAGE")
_NODES_AT_ONCE = 32


def river_data(
    file: Path, step: int, first: str | None, last: str | None, cuts: Sequence[str], tracer: str | None
) -> Reference:
    """Stretches begin at ``cuts``, or else at each inflow and below each structure."""
    layout, span = accepted(file, step)
    path, network = path_between(layout, first, last), layout.network
    nodes, links = [link.source for link in path], [link.name for link in path]
    for node in cuts:
        if node not in nodes:
            raise InputError(f"the node '{node}' is not on the river", suggest(node, nodes), place="cut")
    ends = _tracer_ends(layout, path, tracer) if tracer else []
    sides = [link for link in layout.links.values() if {link.source, link.target} & {*nodes} and link not in path]
    # What joins the river at a node, less what branches off.
    signs = np.array([[(link.target == node) - (link.source == node) for link in sides] for node in nodes], float)
    side_links, rows = [link.name for link in sides], count_steps(span, step)
    with recorded(layout, WorkingCopy(network), step, rows, nodes + ends, links + side_links) as (record, seconds):
        inflows = record.node("lateral", nodes).T + signs @ record.link("flow", side_links).T
        stored = record.node("volume", nodes).T * [[layout.nodes[node].kind == "storage"] for node in nodes]
        flows, volumes, depths = (record.link(value, links).T.copy() for value in ("flow", "volume", "depth"))
        if tracer:
            curves = record.concentration(tracer, ends).T.copy() * GRAMS.get(network.pollutants[tracer], 1.0)
    lengths, totals = np.array([link.length for link in path]), np.abs(inflows).sum(axis=1)
    if cuts:
        starts = [nodes.index(node) for node in cuts]
    else:
        starts = [i for i in range(1, len(path)) if totals[i] > SMALLEST_INFLOW * totals.sum() or not lengths[i - 1]]
    reference = Reference(step, {}, seconds=seconds)
    for number, part in enumerate(_parts(starts, lengths), start=1):
        name = f"{nodes[part.start]} to {path[part.stop - 1].name}"
        section = _section(lengths[part], depths[part], volumes[part])
        reference.stretches.append(Stretch(name, float(lengths[part].sum()), *section))
        reference.columns[f"inflow_{number}"] = inflows[part].sum(axis=0)
        reference.columns[f"outflow_{number}"] = flows[part.stop - 1]
        reference.columns[f"volume_{number}"] = (volumes[part] + stored[part]).sum(axis=0)
    if tracer:
        reference.columns |= {TRACER_IN: curves[0], TRACER_OUT: curves[1]}
    return reference


def _tracer_ends(layout: Layout, path: list[Link], tracer: str) -> list[str]:
    network = layout.network
    if tracer not in network.pollutants:
        cause = f"{network.file.name} has no pollutant '{tracer}'"
        raise InputError(cause, suggest(tracer, network.pollutants), place="tracer")
    if network.option("IGNORE_QUALITY") == "YES":
        raise InputError(f"{network.file.name} has IGNORE_QUALITY YES", "Set that to NO.", place="tracer")
    return [path[0].source, path[-1].target if path[-1].target in layout.outfalls else path[-1].source]


def _parts(starts: list[int], lengths: Array) -> list[slice]:
    """A structure has no length, so one that would stand alone joins the stretch above it."""
    edges = [0]
    for start, end in itertools.pairwise([*sorted(set(starts)), len(lengths)]):
        if lengths[start:end].any() and lengths[edges[-1] : start].any():
            edges.append(start)
    return [slice(*pair) for pair in itertools.pairwise([*edges, len(lengths)])]


def _section(lengths: Array, depths: Array, volumes: Array) -> tuple[float, float]:
    """a and b from the conduits' wet areas. This is exact for a trapezoid, and also serves surveyed sections."""
    depth = depths[lengths > 0]
    design = np.column_stack([lengths[lengths > 0] @ depth**2, lengths[lengths > 0] @ depth])
    side, bottom = nnls(design, volumes[lengths > 0].sum(axis=0))[0]
    return float(f"{side:.4g}"), float(f"{bottom:.4g}")


def sewer_data(file: Path, step: int, last: str | None) -> tuple[Reference, dict[str, float]]:
    """All that enters the nodes above the link ``last``, against that link's flow. Also each node's share of it."""
    layout, span = accepted(file, step)
    end, rows = last_link(layout, last), count_steps(span, step)
    nodes, inflow = _fed(layout.network, list(routes_to(layout, end))), np.zeros(rows)
    volumes: dict[str, float] = {}
    with recorded(layout, WorkingCopy(layout.network), step, rows, nodes, [end.name]) as (record, seconds):
        outflow = record.link("flow", [end.name])[:, 0]
        for at in range(0, len(nodes), _NODES_AT_ONCE):
            laterals = record.node("lateral", some := nodes[at : at + _NODES_AT_ONCE])
            inflow += laterals.sum(axis=1)
            volumes |= dict(zip(some, laterals.sum(axis=0).tolist(), strict=True))
    total = float(inflow.sum())
    shares = {node: volume / total for node, volume in volumes.items() if volume > 0}
    return Reference(step, {"inflow": inflow, "outflow": outflow}, seconds=seconds), shares


def _fed(network: Network, nodes: list[str]) -> list[str]:
    """Those that can have a lateral inflow. With interface files or street inlets, any can."""
    if network.section("FILE") or network.section("INLET_USAGE"):
        return nodes
    named = {word.upper() for start in _NAME_INFLOWS for entry in network.section(start) for word in entry.words}
    return [node for node in nodes if node.upper() in named]
