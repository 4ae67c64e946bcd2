"""The stoichiometric matrix of RWQM1, derived from compositions and yields (Reichert et al. 2001).

Rows have the numbers of the paper. The published digits are too coarse to conserve mass, so none is used here.
"""

from typing import Annotated

from cosim import Param, Parameters
from cosim_units.river.composition import Amounts, Composition, balanced


class Yields(Parameters, frozen=True, kw_only=True):
    """Yields, in grams of dry mass and not of COD."""

    Y_H_aer: Annotated[float, Param("Heterotrophs per substrate, with oxygen.", minimum=0.01, maximum=1)] = 0.6
    Y_H_NO3: Annotated[float, Param("The same with nitrate.", minimum=0.01, maximum=1)] = 0.5
    Y_H_NO2: Annotated[float, Param("The same with nitrite.", minimum=0.01, maximum=1)] = 0.3
    Y_N1: Annotated[float, Param("Ammonia oxidisers per g N.", minimum=0.001, maximum=1)] = 0.13
    Y_N2: Annotated[float, Param("Nitrite oxidisers per g N.", minimum=0.001, maximum=0.5)] = 0.03
    Y_CON: Annotated[float, Param("Consumers per food.", minimum=0.01, maximum=1)] = 0.2
    f_e: Annotated[float, Param("Share of the food that consumers egest.", minimum=0, maximum=1)] = 0.4
    f_I: Annotated[float, Param("Inert share of respired or dead organisms.", minimum=0, maximum=1)] = 0.2
    Y_death: Annotated[float, Param("Organic particles per dead alga or consumer.", minimum=0, maximum=1)] = 0.62
    Y_HYD: Annotated[float, Param("Dissolved per hydrolysed matter.", minimum=0, maximum=1)] = 1.0


CHEMICAL: dict[str, Amounts] = {
    "16": {"S_CO2": -1.0, "S_HCO3": 1.0, "S_H": 1 / 12, "H2O": -1.5},
    "17": {"S_HCO3": -1.0, "S_CO3": 1.0, "S_H": 1 / 12},
    "18": {"S_H": 1.0, "S_OH": 1.0, "H2O": -18.0},
    "19": {"S_NH4": -1.0, "S_NH3": 1.0, "S_H": 1 / 14},
    "20": {"S_H2PO4": -1.0, "S_HPO4": 1.0, "S_H": 1 / 31},
    "21": {"S_Ca": 1.0, "S_CO3": 0.3, "CaCO3": -2.5},
    "22": {"S_HPO4": -1.0, "X_P": 1.0},
    "23": {"S_HPO4": 1.0, "X_P": -1.0},
}
RESPIRING = {"2": "X_H", "6": "X_N1", "8": "X_N2", "10": "X_ALG", "13": "X_CON"}
DYING = {"11": "X_ALG", "14": "X_CON"}
EATEN = {"12a": "X_ALG", "12b": "X_S", "12c": "X_H", "12d": "X_N1", "12e": "X_N2"}


def derive_matrix(composition: Composition, y: Yields) -> dict[str, Amounts]:
    """All 30 rows, by species. Each is scaled to one g COD of the organism or matter that it is named after."""
    contents, cod = composition.contents(), composition.cod_per_gram()

    def row(dry_mass: Amounts, *free: str | Amounts) -> Amounts:
        scale = cod[next(iter(dry_mass))]
        fixed = {name: amount * cod.get(name, 1.0) / scale for name, amount in dry_mass.items()}
        unknowns = ("S_HPO4", "S_HCO3", "S_H", "H2O", *(free or ("S_NH4", "S_O2")))
        return balanced(fixed, [{item: 1.0} if isinstance(item, str) else item for item in unknowns], contents)

    matrix = {
        "1a": row({"X_H": 1, "S_S": -1 / y.Y_H_aer}),
        "1b": row({"X_H": 1, "S_S": -1 / y.Y_H_aer}, "S_NO3", "S_O2"),
        "3a": row({"X_H": 1, "S_S": -1 / y.Y_H_NO3}, "S_NO3", "S_NO2"),
        "3b": row({"X_H": 1, "S_S": -1 / y.Y_H_NO2}, "S_NO2", "N2"),
        "4": row({"X_H": -1, "X_I": y.f_I}, "S_NH4", {"S_NO3": -1.0, "N2": 1.0}),
        "5": row({"X_N1": 1, "S_NH4": -1 / y.Y_N1}, "S_NO2", "S_O2"),
        "7": row({"X_N2": 1, "S_NO2": -1 / y.Y_N2}, "S_NO3", "S_O2"),
        "9a": row({"X_ALG": 1}),
        "9b": row({"X_ALG": 1}, "S_NO3", "S_O2"),
        "15": row({"X_S": -1, "S_S": y.Y_HYD}),
    }
    for number, organism in RESPIRING.items():
        matrix[number] = row({organism: -1, "X_I": y.f_I})
    for number, organism in DYING.items():
        matrix[number] = row({organism: -1, "X_S": (1 - y.f_I) * y.Y_death, "X_I": y.f_I * y.Y_death})
    for number, food in EATEN.items():
        grazing = {"X_CON": 1.0, "X_S": y.f_e / y.Y_CON}
        matrix[number] = row(grazing | {food: grazing.get(food, 0.0) - 1 / y.Y_CON})
    return matrix | CHEMICAL
