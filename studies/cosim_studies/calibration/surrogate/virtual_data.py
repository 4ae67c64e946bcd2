"""Makes the series for a fit by running a SWMM file with its own inflows."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.optimize import nnls

from cosim import Array, InputError
from cosim.errors import suggest
from cosim_studies.calibration.surrogate.reference import TRACER_IN, TRACER_OUT, Reference, Stretch
from cosim_studies.calibration.surrogate.swmm_model import Link, Reading, SwmmModel, open_model

SMALLEST_INFLOW = 0.01
"""A share of all the water. A smaller inflow starts no stretch, and joins the head of the one that it is in."""


def river_data(
    file: Path, step: int, first: str | None, last: str | None, cuts: Sequence[str], tracer: str | None
) -> Reference:
    """Stretches begin at ``cuts``, or else at each inflow and below each structure."""
    with open_model(file) as model:
        path = model.path(first, last)
        nodes = [link.source for link in path]
        for node in cuts:
            if node not in nodes:
                raise InputError(f"the node '{node}' is not on the river", suggest(node, nodes), place="cut")
        readings = [_side_inflow(model, path, node) for node in nodes] + [model.stored(node) for node in nodes]
        readings += [read(link.name) for read in (model.flow, model.volume, model.depth) for link in path]
        if tracer:
            ends = (path[0].source, path[-1].target if path[-1].target in model.outfalls else path[-1].source)
            readings += [model.concentration(node, tracer) for node in ends]
        means = model.means(readings, step)
    inflows, stored, flows, volumes, depths = means[: 5 * len(path)].reshape(5, len(path), -1)
    lengths, totals = np.array([link.length for link in path]), np.abs(inflows).sum(axis=1)
    if cuts:
        starts = [nodes.index(node) for node in cuts]
    else:
        starts = [i for i in range(1, len(path)) if totals[i] > SMALLEST_INFLOW * totals.sum() or not lengths[i - 1]]
    reference = Reference(step, {}, seconds=model.seconds)
    for number, part in enumerate(_parts(starts, lengths), start=1):
        name = f"{nodes[part.start]} to {path[part.stop - 1].name}"
        section = _section(lengths[part], depths[part], volumes[part])
        reference.stretches.append(Stretch(name, float(lengths[part].sum()), *section))
        reference.columns[f"inflow_{number}"] = inflows[part].sum(axis=0)
        reference.columns[f"outflow_{number}"] = flows[part.stop - 1]
        reference.columns[f"volume_{number}"] = (volumes[part] + stored[part]).sum(axis=0)
    if tracer:
        reference.columns |= {TRACER_IN: means[-2], TRACER_OUT: means[-1]}
    return reference


def _side_inflow(model: SwmmModel, path: list[Link], node: str) -> Reading:
    """What joins the river at a node, less what branches off."""
    others = [link for link in model.links.values() if node in (link.source, link.target) and link not in path]
    terms = [(1.0 if link.target == node else -1.0, model.flow(link.name)) for link in others]
    lateral = model.lateral_inflow(node)
    return lambda: lateral() + sum(sign * flow() for sign, flow in terms)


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
    with open_model(file) as model:
        end = model.last_link(last)
        nodes = list(model.routes_to(end))
        volumes = np.zeros(len(nodes))
        laterals = [model.lateral_inflow(node) for node in nodes]

        def inflow() -> float:
            flows = [lateral() for lateral in laterals]
            np.add(volumes, flows, out=volumes)
            return sum(flows)

        means = model.means([inflow, model.flow(end.name)], step)
    shares = {node: float(volume / volumes.sum()) for node, volume in zip(nodes, volumes, strict=True) if volume > 0}
    return Reference(step, {"inflow": means[0], "outflow": means[1]}, seconds=model.seconds), shares
