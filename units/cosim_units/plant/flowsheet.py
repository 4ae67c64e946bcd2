"""Clarifier, tanks, recycles and settler as one differential equation."""

from cosim import Array
from cosim.kernels import inlined
from cosim_units.kinetics.calls import react, react_with_slopes
from cosim_units.plant.clarifiers import clarify, settle
from cosim_units.plant.records import RETURN_FLOW, TANKS, WASTE_FLOW, Record, Records

_REACTION_LIMIT = 1.8
"""Largest rate times step for a decaying mode. Heun's method is stable to 2."""
_TRANSPORT_LIMIT = 0.9
"""The same for flow through a chain of tanks or layers, where it is stable to 1."""


@inlined
def mix_inlet(p: Record, width: int) -> None:
    """Join the raw water and the returned liquors, after the bypass. To be called whenever either has changed."""
    p.q_inlet = p.q_treated + p.q_returned
    p.q_primary_sludge = p.primary_sludge_share * p.q_inlet
    for i in range(width):
        p.inlet[i] = p.clarified[i] = p.treated[i] + p.returned[i]


@inlined
def route(p: Record, tanks: Records, recycles: Records, handles: Records) -> bool:
    """Work out every flow from the inlet and the handles. Gives whether the waste flow had to be cut."""
    p.q_return = handles[RETURN_FLOW].applied
    stepped, dosed = 0.0, 0.0
    for k in range(len(tanks)):
        tank = tanks[k]
        tank.kla, tank.carbon_flow = handles[tank.kla_handle].applied, handles[tank.carbon_handle].applied
        tank.feed_share = handles[tank.feed_handle].applied if k else 0.0
        stepped += tank.feed_share
        dosed += tank.carbon_flow
    tanks[0].feed_share = max(1.0 - stepped, 0.0)
    for r in range(len(recycles)):
        recycles[r].flow = handles[recycles[r].handle].applied
    clarified, flow = p.q_inlet - p.q_primary_sludge, 0.0
    for k in range(len(tanks)):
        tank = tanks[k]
        if stepped > 1.0:
            tank.feed_share /= stepped
        passing, through = 0.0, 0.0
        for r in range(len(recycles)):
            passing += recycles[r].flow if recycles[r].target < k <= recycles[r].source else 0.0
            through += recycles[r].flow if recycles[r].target <= k <= recycles[r].source else 0.0
        tank.upstream_flow = flow + passing
        flow += tank.feed_share * clarified + tank.carbon_flow + (p.q_return if k == p.return_to else 0.0)
        tank.dilution = (flow + through) * tank.per_volume
    # Volumes are fixed, so no more can be drawn off than comes in.
    wanted = handles[WASTE_FLOW].applied
    p.q_waste = min(wanted, clarified + dosed)
    p.q_effluent = clarified + dosed - p.q_waste
    return bool(wanted > p.q_waste)


@inlined
def derivative(
    p: Record, tanks: Records, recycles: Records, constants: Array, y: Array, rates: Array, dy: Array
) -> None:
    """Fill ``dy``, and the tanks' process ``rates``."""
    for k in range(len(tanks)):
        react(p.model, constants[k], y[TANKS + k], p.sample, rates[k], dy[TANKS + k])
    _transport(p, tanks, recycles, y, dy)


@inlined
def derivative_and_limit(
    p: Record, tanks: Records, recycles: Records, constants: Array, y: Array, rates: Array, dy: Array
) -> float:
    """The same, and each tank's ``oxygen_rate``. Gives the number of steps a day that stability asks for.

    The own slopes add up to the sum of all the reactions' modes, which no single decaying mode can exceed.
    """
    needed = 0.0
    for k in range(len(tanks)):
        tank = tanks[k]
        reaction = react_with_slopes(p.model, constants[k], y[TANKS + k], p.sample, rates[k], dy[TANKS + k], p.slopes)
        uptake = max(-p.slopes[p.oxygen & 0xFF], 0.0)
        tank.oxygen_rate = uptake + tank.kla * tank.kla_factor + tank.dilution
        needed = max(needed, (reaction - uptake) * (1.0 / _REACTION_LIMIT) + tank.dilution * (1.0 / _TRANSPORT_LIMIT))
    return max(needed, _transport(p, tanks, recycles, y, dy) * (1.0 / _TRANSPORT_LIMIT))


@inlined
def _transport(p: Record, tanks: Records, recycles: Records, y: Array, dy: Array) -> float:
    """Add all else to the reactions in ``dy``. Gives the fastest rate (1/d) in the settler and the clarifier."""
    width, oxygen, carbon, temperature = y.shape[1], p.oxygen & 0xFF, p.carbon & 0xFF, p.temperature & 0xFF
    fastest = settle(p, TANKS + len(tanks) - 1, y, dy)
    if p.primary_volume > 0.0:
        fastest = max(fastest, clarify(p, y, dy))
    for k in range(len(tanks)):
        tank, row = tanks[k], TANKS + k
        upstream, fed = tank.upstream_flow * tank.per_volume, tank.feed_share * tank.per_volume
        dilution, returned = tank.dilution, p.q_return * tank.per_volume if k == p.return_to else 0.0
        for i in range(width):  # Nothing is upstream of the first tank, so its row - 1 counts 0 times.
            reaction = dy[row, i]
            dy[row, i] = (reaction if p.reacts[i] else 0.0) + upstream * y[row - 1, i] - dilution * y[row, i]
        if fed > 0.0 or returned > 0.0:
            for i in range(width):
                dy[row, i] += fed * p.clarified[i] + returned * p.underflow[i]
    for r in range(len(recycles)):
        source, target = TANKS + recycles[r].source, TANKS + recycles[r].target
        recycled = recycles[r].flow * tanks[recycles[r].target].per_volume
        for i in range(width):
            dy[target, i] += recycled * y[source, i]
    for k in range(len(tanks)):
        tank, row = tanks[k], TANKS + k
        dy[row, oxygen] += tank.kla * tank.kla_factor * (tank.saturation - y[row, oxygen])
        dosed = tank.carbon_flow * tank.per_volume
        if dosed > 0.0:
            dy[row, carbon] += dosed * p.carbon_strength
            dy[row, temperature] += dosed * y[row, temperature]
    return fastest
