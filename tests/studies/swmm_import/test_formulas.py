"""The formulas against SWMM's own flows, between the levels that SWMM reports."""

import itertools

import numpy as np
import pytest

from cosim_studies.swmm_import.formulas import formula_of
from cosim_studies.swmm_import.layout import Layout
from cosim_units.external.swmm.network import FLOW_UNITS, Network
from support import need_module

need_module("pyswmm", "swmm")

FLOOR = 10.0
LEVELS = [(above, -3.0) for above in (0.1, 0.33, 0.5, 0.75, 1.05, 1.3, 2.9)]
LEVELS += [(0.5, 0.42), (0.75, 0.4), (1.05, 0.98), (1.3, 0.9), (2.9, 0.5), (2.9, 2.2), (2.9, 2.88)]
"""Over the floor of the node above: free, and drowned. The crests are 0.3 high."""
LIFTS = [(0.4, 1.0), (1.2, -3.0), (1.7, 4.0), (2.4, 7.5), (3.3, 20.0), (3.9, 6.0)]
ROUND, SQUARE, OPEN = "CIRCULAR 0.6 0 0 0", "RECT_CLOSED 0.6 0.9 0 0", "RECT_OPEN 0.8 2 0 0"
NOTCH, TRAPEZOID = "TRIANGULAR 0.8 1.2 0 0", "TRAPEZOIDAL 0.8 1.5 0.5 1.5"
REGULATORS = {
    f"{side} {shape.split()[0]} orifice, flap {flap}": ("ORIFICES", f"{side} {{crest}} 0.62 {flap}", shape)
    for side, shape, flap in itertools.product(("SIDE", "BOTTOM"), (ROUND, SQUARE), ("NO", "YES"))
}
REGULATORS |= {
    f"{kind} weir {rest}": ("WEIRS", f"{kind} {{crest}} 1.8 {rest}", shape)
    for kind, shape in {"TRANSVERSE": OPEN, "SIDEFLOW": OPEN, "V-NOTCH": NOTCH, "TRAPEZOIDAL": TRAPEZOID}.items()
    for rest in ("", "NO 2 1.3 YES", "NO 0 1.3 NO", "YES 0 1.3", "* * 1.3 * * * coefficients")
}
REGULATORS |= {
    f"outlet {rating}": ("OUTLETS", f"{{crest}} {rating}", "")
    for rating in ("FUNCTIONAL/DEPTH 0.4 0.5", "functional/head 0.4 1.5", "TABULAR/DEPTH rating", "TABULAR/HEAD rating")
}
CURVES = """[CURVES]
coefficients WEIR 0.1 1.5 0.7 2.1
rating RATING 0.1 0.02 1 0.3 2 0.35
P1 PUMP1 3e5 0.1 1.5e6 0.2 2.6e6 0.3 4e6 0.4
P2 PUMP2 1 0.1 2 0.2 3 0.3
P3 PUMP3 1 0.4 4 0.3 8 0
P4 PUMP4 1 0.1 2 0.15 3 0.4
P5 PUMP5 1 0.4 4 0.3 8 0
areas STORAGE 1 6e5 2 1e6 3 1.1e6
"""
WIDE = "FUNCTIONAL 0 0 1e6"
WELLS = [WIDE, "FUNCTIONAL 4e5 1.5 1e5", "TABULAR areas", "CYLINDRICAL 1500 1000 0", "CONICAL 900 600 200"]
WELLS += ["PARABOLIC 2000 1000 3", "PYRAMIDAL 600 400 150"]


def compare(folder, links, units="CMS", options="FLOW_ROUTING DYNWAVE", floor_below=0.0, more=""):
    """Each link (name, section, line, shape, well, levels, setting) has two nodes too wide for their levels to move."""
    from pyswmm import Simulation
    from swmm.toolkit import solver
    from swmm.toolkit.shared_enum import LinkResult, NodeResult, ObjectType

    text = [f"[OPTIONS]\nFLOW_UNITS {units}\n{options}\nSTART_DATE 01/01/2024\nEND_DATE 01/01/2024\nEND_TIME 0:00:40"]
    text += ["ROUTING_STEP 1\nREPORT_STEP 0:00:40\nWET_STEP 0:00:40\nVARIABLE_STEP 0\n[OUTFALLS]\nsea 0 FREE", CURVES]
    for n, (_, section, line, shape, well, (above, below), _) in enumerate(links):
        first = f"[STORAGE]\nA{n} {FLOOR} 4 {above} {well}" if well else f"[JUNCTIONS]\nA{n} {FLOOR} 2 {above}"
        text += [first, f"[OUTFALLS]\nB{n} {floor_below} FIXED {FLOOR + below}", f"[{section}]\nL{n} A{n} B{n} {line}"]
        text += [f"[XSECTIONS]\nL{n} {shape}"] * bool(shape)
    (file := folder / "links.inp").write_text("\n".join([*text, more]))
    layout, wrong, flowing = Layout(Network(file)), [], 0
    with Simulation(str(file)) as simulation:
        theirs = [solver.project_get_index(ObjectType.LINK, f"L{n}") for n in range(len(links))]
        next(simulation)
        for index, (*_, setting) in zip(theirs, links, strict=True):
            solver.link_set_target_setting(index, setting)
        for _ in range(30):
            next(simulation)
        for n, (name, *_, levels, setting) in enumerate(links):
            nodes = (solver.project_get_index(ObjectType.NODE, f"{side}{n}") for side in "AB")
            heads = (np.array([solver.node_get_result(node, NodeResult.HEAD) * layout.metre]) for node in nodes)
            ours = formula_of(layout, layout.links[f"L{n}"])(*heads, setting)[0] / FLOW_UNITS[units]
            flow = max(solver.link_get_result(theirs[n], LinkResult.FLOW), 0.0)
            flowing += flow > 0
            # SWMM takes a circle's area from a table.
            if ours != pytest.approx(flow, rel=0.003, abs=1e-9):
                wrong.append(f"{name} at {levels}, setting {setting}: {ours:.5g}, not {flow:.5g}")
    assert not wrong, f"{len(wrong)} of {len(links)}:\n" + "\n".join(wrong[:25])
    assert flowing > len(links) / 4


def regulators(crest, settings=(1.0, 0.4)):
    return [
        (name, section, line.format(crest=crest), shape, "FUNCTIONAL 0 0 1e8", levels, setting)
        for name, (section, line, shape) in REGULATORS.items()
        for levels, setting in itertools.product(LEVELS, settings)
    ]


@pytest.mark.parametrize("units", ["CMS", "CFS"])
def test_regulators_free_and_drowned(tmp_path, units):
    compare(tmp_path, regulators(0.3, (1.0, 0.4, 0.0)), units)


@pytest.mark.parametrize("units", ["LPS", "MLD", "GPM", "MGD"])
def test_flow_units(tmp_path, units):
    compare(tmp_path, regulators(0.3, (0.7,)), units)


@pytest.mark.parametrize(
    ("offsets", "crest"), [("ELEVATION", FLOOR + 0.3), ("ELEVATION", "*"), ("ELEVATION", FLOOR - 1), ("DEPTH", -0.2)]
)
def test_offsets(tmp_path, offsets, crest):
    compare(tmp_path, regulators(crest, (0.7,)), options=f"FLOW_ROUTING DYNWAVE\nLINK_OFFSETS {offsets}")


def test_a_crest_below_the_next_floor(tmp_path):
    links = [link for link in regulators(0.1, (0.7,)) if link[5][0] > 0.35]
    compare(tmp_path, links, floor_below=FLOOR + 0.35)


@pytest.mark.parametrize("options", ["FLOW_ROUTING KINWAVE", "FLOW_ROUTING STEADY", ""])
def test_other_methods_of_routing(tmp_path, options):
    compare(tmp_path, regulators(0.3, (0.7,)), options=options)


@pytest.mark.parametrize("units", ["CMS", "GPM"])
def test_pumps(tmp_path, units):
    kinds = [("P1", well) for well in WELLS] + [(curve, WIDE) for curve in ("P2", "P3", "P4", "P5")]
    links = [
        (f"{curve} on {well}", "PUMPS", f"{curve} ON", "", well, levels, setting)
        for (curve, well), levels, setting in itertools.product(kinds, LIFTS, (1.0, 0.8, 1.3, 0.0))
    ]
    compare(tmp_path, links, units)


def test_a_pump_of_type_1_on_a_junction_that_its_pipe_deepens(tmp_path):
    links = [("P1", "PUMPS", "P1 ON", "", "", levels, 1.0) for levels in LIFTS[:5]]
    pipes = [
        f"[JUNCTIONS]\nJ{n} 14\n[CONDUITS]\nC{n} J{n} A{n} 100 0.01 0 3.5\n[XSECTIONS]\nC{n} CIRCULAR 0.5 0 0 0"
        for n in range(len(links))
    ]
    compare(tmp_path, links, options="FLOW_ROUTING DYNWAVE\nMIN_SURFAREA 1e6", more="\n".join(pipes))


def test_links_without_a_formula(tmp_path):
    (file := tmp_path / "a.inp").write_text(
        "[JUNCTIONS]\nA 1\nB 0\n[CONDUITS]\nC A B 9 0.01 0 0\n[PUMPS]\nP A B * ON\n[WEIRS]\nW A B ROADWAY 1 1.6\n"
        f"[XSECTIONS]\nC {ROUND}\nW {OPEN}"
    )
    layout = Layout(Network(file))
    assert [formula_of(layout, link) for link in layout.links.values()] == [None] * 3
