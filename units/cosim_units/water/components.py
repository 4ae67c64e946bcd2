"""The component sets of sewers and plants."""

import functools

from cosim import ComponentSet
from cosim.water import is_installed
from cosim_units.kinetics.model import Model
from cosim_units.kinetics.reading import read_model

SEWAGE = ComponentSet(
    "sewage",
    dict.fromkeys(("CODsol", "CODpart", "NH4", "NO3", "PO4"), "g/m3"),
    {
        "COD": {"CODsol": 1.0, "CODpart": 1.0},
        "N": {"NH4": 1.0, "NO3": 1.0},
        "P": {"PO4": 1.0},
        **{name: {name: 1.0} for name in ("CODsol", "CODpart", "NH4", "NO3")},
    },
)
"""Saagi et al. (2016). Nitrogen and phosphorus species count as N and P."""

MONOD = ComponentSet(
    "monod",
    dict.fromkeys(("BOD5", "NH4", "NO2", "NO3"), "g/m3"),
    {name: {name: 1.0} for name in ("BOD5", "NH4", "NO2", "NO3")},
)
"""Tasiaux et al. Their fitted yields do not conserve nitrogen, so each species is balanced by itself."""

SLUDGE_MODELS = ("asm1", "asm2d", "asm3")
"""The shipped models of activated sludge. Each gives a set of its name."""


def components_in(model: Model, name: str) -> ComponentSet:
    """What water carries of a model, with the contents that its present parameters give. COD is organic only."""
    carried = {key: item for key, item in model.file.components.items() if model.phases[key] != "gas"}
    contents = {
        content: {
            key: share for key, share in zip(model.components, row.tolist(), strict=True) if share and key in carried
        }
        for content, row in model.contents.items()
    }
    organic = {key: share for key, share in contents["COD"].items() if share > 0}
    substances = {"COD": organic} | {element: contents[element] for element in ("N", "P")}
    return ComponentSet(
        name,
        {key: item.unit for key, item in carried.items()},
        {substance: shares for substance, shares in substances.items() if shares},
        {key: item.kind for key, item in carried.items() if item.kind},
        tuple(key for key in carried if model.phases[key] == "particulate"),
        contents,
    )


@functools.lru_cache(maxsize=32)
def set_of(model: Model) -> ComponentSet:
    """The set on the ports of a model as its file gives it: a shipped one if it has the same components."""
    name = model.name.replace("+", "-")
    own = components_in(model, f"{name}-edited" if is_installed(name) else name)
    shipped = (_shipped(other) for other in sorted(SLUDGE_MODELS, key=lambda other: other != name))
    return next((other for other in shipped if list(other.units.items()) == list(own.units.items())), own)


@functools.cache
def _shipped(name: str) -> ComponentSet:
    return components_in(read_model(name), name)


ASM1 = _shipped("asm1")
"""Henze et al. (1987), with the nitrogen contents of BSM1."""


def __getattr__(name: str) -> ComponentSet:
    """``ASM2D`` and ``ASM3``, which are read only if a run needs them."""
    if name.lower() in SLUDGE_MODELS:
        return _shipped(name.lower())
    raise AttributeError(name)
