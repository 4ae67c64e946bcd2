"""Where the water line meets the sludge line. What one tick's sludge gives up as liquor returns in the next."""

import numba
import numpy as np

from cosim import FLOW, Array
from cosim.kernels import inlined
from cosim.native import call, pointer
from cosim_units.plant.flowsheet import mix_inlet
from cosim_units.plant.records import PRIMARY_SLUDGE, SLUDGE_LINE_BIT, WASTE, Record, Records
from cosim_units.sludge.records import FAILED
from cosim_units.sludge.treatment import LINE

DIGESTER_FAILED = FAILED << SLUDGE_LINE_BIT


@inlined
def takes_primary(p: Record) -> bool:
    return bool(p.line and numba.carray(pointer(p.line), 1, LINE)[0].takes_primary)


@inlined
def in_sludge_line(p: Record, place: int) -> float:
    return float(numba.carray(pointer(p.line), place + 1, np.float64)[place])


@inlined
def return_liquor(p: Record, width: int) -> None:
    line, per_tick = numba.carray(pointer(p.line), 1, LINE)[0], 1.0 / p.tick
    p.q_returned = line.liquor[FLOW] * per_tick
    for column in range(line.width - 1):
        p.returned[p.columns[column] & 0xFF] = line.liquor[1 + column] * per_tick
    mix_inlet(p, width)


@inlined
def treat_sludge(p: Record, handles: Records, y: Array, tally: Record, port: Array, row: int) -> int:
    """Hand over the sludge of this tick, and add what is left of it to ``port``. Gives the troubles met."""
    line, per_step = numba.carray(pointer(p.line), 1, LINE)[0], 1.0 / p.step
    _draw(p, y, WASTE, p.q_waste, line.width, line.waste, tally.waste)
    if line.takes_primary:
        _draw(p, y, PRIMARY_SLUDGE, p.q_primary_sludge, line.width, line.primary, tally.primary_sludge)
    pump = handles[p.liquor_handle].applied if p.liquor_handle else 0.0
    troubles = call(p.line_code, (p.line, p.tick, pump))
    for column in range(line.width):
        port[row, column] += line.sludge[column] * per_step
    return int(troubles << SLUDGE_LINE_BIT)


@inlined
def _draw(p: Record, y: Array, left: int, flow: float, width: int, sludge: Array, total: Array) -> None:
    sludge[FLOW] = flow * p.tick
    for column in range(width - 1):
        i = p.columns[column] & 0xFF
        sludge[1 + column], y[left, i] = y[left, i], 0.0
    for column in range(width):
        total[column] += sludge[column]
