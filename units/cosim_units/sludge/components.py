"""What the ports of a digester carry."""

from cosim import ComponentSet
from cosim.water import is_installed
from cosim_units.kinetics.model import Model
from cosim_units.kinetics.reading import read_model


def _liquid(model: Model, name: str) -> ComponentSet:
    """A digester's model counts in kg, and a set's substances are in grams."""
    units = {key: item.unit for key, item in model.file.components.items() if model.phases[key] != "gas"}
    shares = {key: zip(model.components, model.contents[key].tolist(), strict=True) for key in ("COD", "N")}
    substances = {key: {one: 1000 * kg for one, kg in pairs if kg and one in units} for key, pairs in shares.items()}
    return ComponentSet(name, units, substances)


ADM1 = _liquid(read_model("adm1"), "adm1")
"""Batstone et al. (2002), with the nitrogen contents of BSM2."""


def set_of_digester(model: Model) -> ComponentSet:
    """``ADM1`` if the model has the same components."""
    name = model.name.replace("+", "-")
    own = _liquid(model, f"{name}-edited" if is_installed(name) else name)
    return ADM1 if list(own.units.items()) == list(ADM1.units.items()) else own
