"""What a reduced model cannot follow, in sentences for the page."""

from collections.abc import Iterable, Iterator

from cosim_studies.swmm_import.partition import NEGLIGIBLE, ROW_DAYS
from cosim_studies.swmm_import.reduction import Reduction

_LARGE_ERROR, _MOST_NAMES = 0.02, 8


def not_reduced(reduction: Reduction) -> Iterator[str]:
    observed = reduction.observed
    layout, inflow = observed.layout, observed.parts.inflow
    if tidal := layout.network.tidal:
        yield (
            f"Tides: {listed(tidal)} discharge against a water level outside. The fast model has only its mean effect "
            "during the probes. Use swmm.toml where that level decides the answer."
        )
    if ways := observed.from_outfalls:
        share = sum(way.volume for way in ways) / inflow
        yield f"The {share:.1%} of all inflow that comes in through {listed(way.source for way in ways)} is left out."
    if back := [way.name.removesuffix("_back") for way in observed.ways if way.backwards]:
        yield f"Reversing flow: water goes both ways in {listed(back)}. The fast model's flows near there are rough."
    for cause in ("groundwater", "evaporation", "seepage"):
        if (share := abs(sum(probe.totals.causes[cause] for probe in observed.probes)) / inflow) > 10 * NEGLIGIBLE:
            yield f"The sewers' {cause} is left out. In the probes it was {share:.1%} of all inflow."
    worst = max(observed.probes, key=lambda probe: abs(probe.totals.continuity_error))
    if abs(error := worst.totals.continuity_error) > _LARGE_ERROR:
        yield (
            f"SWMM itself {'lost' if error > 0 else 'made'} {abs(error):.1%} of the water in a probe. "
            "The fast model keeps all of it, so the two cannot agree better. A shorter ROUTING_STEP usually helps."
        )
    if ponds := [name for name, node in layout.nodes.items() if node.ponds]:
        yield f"Water that ponds over {listed(ponds)} runs back, so it counts as stored and not as overflow."
    reached = {way.target for way in observed.ways}
    if dry := [
        link.target for link in layout.links.values() if link.target in layout.outfalls and link.target not in reached
    ]:
        yield f"No probe sent water to {listed(dry)}, so the fast model never does, however heavy the rain."
    if unused := [way.name for way in observed.ways if way.link and way.link.kind == "weir" and not way.volume]:
        yield f"No probe reached the crest of {listed(unused)}. When water goes over there is only estimated."
    ends = {way.source for way in observed.ways}
    if trapped := [
        store
        for store, lateral in observed.lateral.items()
        if store not in ends and (lateral.sum() * ROW_DAYS > 0 or any(way.target == store for way in observed.ways))
    ]:
        yield f"No water left {listed(trapped)} in the probes. The fast model keeps there all that comes."


def left_out(reduction: Reduction, carried: Iterable[str]) -> Iterator[str]:
    network = reduction.observed.layout.network
    yield from reduction.controls.notes
    if inlets := network.names("INLET_USAGE"):
        yield f"Street inlets are left out ({listed(inlets)}), so the water that they catch stays on the street."
    if network.pollutants:
        others = (
            f" {listed(lost)} are not carried."
            if (lost := [one for one in network.pollutants if one not in carried])
            else ""
        )
        yield f"The file's pollutants keep only their dry-weather means: no wash-off, decay or treatment.{others}"


def listed(names: Iterable[str]) -> str:
    known = list(dict.fromkeys(names))
    return ", ".join(known[:_MOST_NAMES]) + (
        f" and {len(known) - _MOST_NAMES} more" if len(known) > _MOST_NAMES else ""
    )
