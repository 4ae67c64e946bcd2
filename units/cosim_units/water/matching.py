"""Rewrites the water of one process model in the components of another, by their kinds.

Each component goes to its like. Ammonium, phosphate and alkalinity make up the differences in content, so that COD,
nitrogen, phosphorus and charge are conserved as far as the other model has them.
"""

from cosim import ComponentSet, InputError
from cosim_units.water.measures import Shares

FATTY_ACIDS, PHOSPHATE = 0.4, 9.01
"""Their share of the soluble substrate, and g/m3, in BSM1's influent as Flores-Alsina et al. (2012) extend it."""
_NEXT_BEST = {
    "fatty acids": ("substrate",),
    "stored substrate": ("substrate",),
    "heterotrophs": ("substrate",),
    "phosphate accumulators": ("heterotrophs", "substrate"),
    "nitrifiers": ("ammonia oxidisers", "heterotrophs", "substrate"),
    "ammonia oxidisers": ("nitrifiers", "heterotrophs", "substrate"),
    "nitrite oxidisers": ("nitrifiers", "heterotrophs", "substrate"),
    "nitrite": ("nitrate",),
}
_RELEASED = ("organic nitrogen", "polyphosphate", "mineral")
"""Without their like, their nutrients join the dissolved ones."""
_MAY_END = ("oxygen", "dinitrogen", "phosphate", "alkalinity")


def matched(
    source: ComponentSet, target: ComponentSet, fatty_acids: float = FATTY_ACIDS, phosphate: float = PHOSPHATE
) -> Shares:
    """If only ``target`` has fatty acids, they are the share ``fatty_acids`` of the soluble substrate.

    If only ``target`` has phosphorus, the water gets ``phosphate``, and its organic matter simply has its own.
    """
    shares: Shares = {name: {} for name in target.names}
    acids = [] if source.of_kind("fatty acids") else target.of_kind("fatty acids")[:1]
    for name in source.names:
        amounts = _like(name, source, target)
        if acids and name in source.of_kind("substrate", particulate=False):
            amounts = {other: (1 - fatty_acids) * amount for other, amount in amounts.items()}
            amounts[acids[0]] = fatty_acids * _content(source, "COD", name) / _content(target, "COD", acids[0])
        if amounts or source.kinds.get(name) in _RELEASED:
            _make_up(name, amounts, source, target)
        for other, amount in amounts.items():
            if amount:
                shares[other][name] = amount
    if not source.contents["P"]:
        shares |= {name: {"flow": phosphate / share} for name, share in taker(target, "P", "phosphate").items()}
    return shares


def lost(source: ComponentSet, target: ComponentSet) -> list[str]:
    """The components that have no like, and hold no nutrient that ``target`` could take."""
    kept = {name for terms in matched(source, target).values() for name in terms}
    return [name for name in source.names if name not in kept]


def taker(components: ComponentSet, content: str, kind: str) -> dict[str, float]:
    """The first component of that kind which has the content, with how much of it. Empty if there is none."""
    held = components.contents[content]
    return {name: held[name] for name in [name for name in components.of_kind(kind) if name in held][:1]}


def _content(components: ComponentSet, content: str, name: str) -> float:
    return components.contents.get(content, {}).get(name, 0.0)


def _like(name: str, source: ComponentSet, target: ComponentSet) -> dict[str, float]:
    kind, particulate = source.kinds.get(name), name in source.particulate
    held = [content for content in ("COD", "N", "P", "charge") if _content(source, content, name)]
    if kind is None or not held:
        if set(held) - {"charge"}:
            raise InputError(f"{name} of {source.name} has no `kind`", "Give it one in the model's file.")
        return {name: 1.0} if target.units.get(name) == source.units[name] else {}
    # Nitrogen species keep their nitrogen, and all else the first content that it has.
    measure = "N" if kind in ("nitrite", "nitrate", "dinitrogen") else held[0]
    candidates = target.of_kind(kind, *_NEXT_BEST.get(kind, ()), particulate=particulate)
    if candidates := [other for other in candidates if _content(target, measure, other)]:
        other = name if name in candidates else candidates[0]
        return {other: _content(source, measure, name) / _content(target, measure, other)}
    if kind not in (*_RELEASED, *_MAY_END):
        cause = f"{target.name} has no {'particulate' if particulate else 'soluble'} component for {name}"
        raise InputError(cause, f'Add one with kind = "{kind}" to its file.')
    return {}


def _make_up(name: str, amounts: dict[str, float], source: ComponentSet, target: ComponentSet) -> None:
    takers = {"N": "ammonium", "P": "phosphate", "charge": "alkalinity"}
    for content, kind in takers.items():
        held = sum(amount * _content(target, content, other) for other, amount in amounts.items())
        left = _content(source, content, name) - held
        if abs(left) < 1e-14 or not source.contents[content] or not target.contents[content]:
            continue
        candidates = target.of_kind("organic nitrogen", particulate=name in source.particulate) * (left > 0)
        candidates = [other for other in (*candidates, *target.of_kind(kind)) if _content(target, content, other)]
        if not candidates:
            raise InputError(f"{target.name} has nothing to make up {content} with", f'Add a kind = "{kind}".')
        amounts[candidates[0]] = amounts.get(candidates[0], 0.0) + left / _content(target, content, candidates[0])
