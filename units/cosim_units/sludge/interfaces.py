"""From ASM1 to ADM1 and back (Nopens et al. 2009), conserving COD and nitrogen.

ASM1's side is a water row, or such a row times days, in grams. ADM1's side has kg and kmol for the same water.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from cosim import FLOW, Array, InputError
from cosim.kernels import inlined, kernel
from cosim_units.kinetics.model import Model
from cosim_units.kinetics.schema import MOST_COMPONENTS
from cosim_units.sludge.equations import mean_charge
from cosim_units.sludge.records import SHORT_OF_COD, SHORT_OF_NITROGEN, Record
from cosim_units.water.components import ASM1

S_I, S_S, X_I, X_S, X_BH, X_BA, X_P, S_O, S_NO, S_NH, S_ND, X_ND, S_ALK = map(ASM1.column, ASM1.names)
ASM1_WIDTH = ASM1.width
OXYGEN_PER_NITRATE = 40 / 14
LIPIDS_IN_SUBSTRATE, LIPIDS_IN_BIOMASS = 0.7, 0.4
"""Of what is not protein. The rest is carbohydrate."""
INERT_IN_BIOMASS, INERT_IN_DEGRADERS = 0.32, 0.21
_HARMLESS_SUGAR = 0.01
"""As a share of the degradable COD. Nitrified waste sludge always lacks the little nitrogen that its S_I needs."""
FED = ("S_su", "S_aa", "S_IC", "S_IN", "S_I", "X_ch", "X_pr", "X_li", "X_I", "S_cat", "S_an")
WARNINGS = {
    SHORT_OF_COD: "the digester's feed has more oxygen and nitrate than its degradable COD can reduce. The rest is "
    "booked as lost",
    SHORT_OF_NITROGEN: "the sludge has too little nitrogen for the digester's interfaces. Soluble inerts without it "
    "become sugar, and what is still missing shows as negative ammonium",
}

INTERFACE = np.dtype(
    [
        *((name, "i8") for name in FED),  # Their places in the digester.
        ("asm1_nitrogen", "f8", (ASM1.width,)),
        ("adm1_nitrogen", "f8", (MOST_COMPONENTS,)),
        ("ion_sign", "f8"),  # 1 makes the feed neutral. BSM2 has -1.
        ("back", "f8", (MOST_COMPONENTS, ASM1.width)),  # What a unit of each of ADM1's components becomes, ...
        ("stripped", "f8", (MOST_COMPONENTS,)),  # ... and the kg COD of it that escape.
    ]
)


def set_up(interface: Record, model: Model, nitrogen: Mapping[str, float], neutral: bool) -> None:
    """``nitrogen`` is the content of ASM1's components. A component added to ADM1 returns by its kind and phase."""
    check_model(model)
    for name in FED:
        interface[name] = model.components.index(name)
    own = interface["asm1_nitrogen"]
    own[1:-1], interface["ion_sign"] = [nitrogen.get(name, 0.0) for name in ASM1.names], 1.0 if neutral else -1.0
    interface["adm1_nitrogen"][: len(model.components)] = contents = model.contents["N"]
    for i, (name, component) in enumerate(model.file.components.items()):
        if model.phases[name] == "gas":
            continue
        row, solid = interface["back"][i], model.phases[name] == "particulate"
        cod, held = 1000 * model.contents["COD"][i], 1000 * contents[i]
        if component.kind == "degraders":
            row[X_P], row[X_S] = INERT_IN_DEGRADERS * cod, (1 - INERT_IN_DEGRADERS) * cod
            row[X_ND] = row[X_S] * (contents[model.components.index("X_c")] - own[X_S])
        elif component.kind == "inert":
            row[X_I if solid else S_I] = cod
        elif component.kind == "dissolved gas" or cod <= 0:
            interface["stripped"][i] = cod / 1000
        else:
            substrate, bound = (X_S, X_ND) if solid else (S_S, S_ND)
            row[substrate], row[bound] = cod, held - cod * own[substrate]
        row[S_NH] = held - row @ own


def check_model(model: Model) -> None:
    if missing := [name for name in (*FED, "X_c") if name not in model.components]:
        cause = f"{model.name} lacks {', '.join(missing)}, which the interfaces to ASM1 need"
        raise InputError(cause, "Keep ADM1's components, and add yours.", place="model")


def doubts(model: Model) -> Iterator[str]:
    """ASM1 has no place for nitrogen that is neither organic nor ammonium."""
    for (name, item), held, cod in zip(
        model.file.components.items(), model.contents["N"], model.contents["COD"], strict=True
    ):
        if (
            held
            and item.kind != "ammonium"
            and model.phases[name] != "gas"
            and (cod <= 0 or item.kind == "dissolved gas")
        ):
            yield f"the nitrogen of {name} in {model.name} returns from the digester as ammonium"


@inlined
def _as_far_as(cod: float, nitrogen: float, content: float) -> float:
    """How much of ``cod`` this nitrogen suffices for."""
    return cod if nitrogen >= cod * content or content == 0.0 else max(nitrogen, 0.0) / content


@inlined
def _ionic_charge(d: Record, x: Array, component: int) -> float:
    """The kmol of charge on the acids and bases in ``x``, or on one unit of ``component`` if that is not -1."""
    total = 0.0
    for i in range(d.ion_count):
        ion = d.ions[i]
        if ion.acidity > 0.0 and component in (-1, ion.component):
            total += mean_charge(ion, d.protons[0]) * (x[ion.component] if component < 0 else 1.0)
    return total


@kernel
def to_adm1(k: Record, d: Record, sludge: Array, feed: Array) -> tuple[float, int]:
    """Fill ``feed``, at the pH of the digester ``d``. The nitrate's nitrogen leaves as gas.

    Gives the grams of COD that oxygen and nitrate took, and the troubles met.
    """
    own, theirs, troubles = k.asm1_nitrogen, k.adm1_nitrogen, 0
    demand = left = max(sludge[S_O] + OXYGEN_PER_NITRATE * sludge[S_NO], 0.0)
    s_s, left = _oxidize(sludge[S_S], left)
    x_s, left = _oxidize(sludge[X_S], left)
    x_bh, left = _oxidize(sludge[X_BH], left)
    x_ba, left = _oxidize(sludge[X_BA], left)
    if left > 0.0:
        troubles |= SHORT_OF_COD
    ammonium = sludge[S_NH] + own[X_BH] * (sludge[X_BH] - x_bh) + own[X_BA] * (sludge[X_BA] - x_ba)

    soluble_nitrogen = sludge[S_ND] + own[S_S] * sludge[S_S] + own[S_I] * sludge[S_I]
    amino_acids = _as_far_as(s_s, soluble_nitrogen, theirs[k.S_aa])
    soluble_nitrogen -= amino_acids * theirs[k.S_aa]

    bound_nitrogen = sludge[X_ND] + own[X_S] * sludge[X_S]
    protein = _as_far_as(x_s, bound_nitrogen, theirs[k.X_pr])
    bound_nitrogen -= protein * theirs[k.X_pr]

    inert, degradable = INERT_IN_BIOMASS * (x_bh + x_ba), (1.0 - INERT_IN_BIOMASS) * (x_bh + x_ba)
    bound_nitrogen += own[X_BH] * x_bh + own[X_BA] * x_ba - inert * theirs[k.X_I]
    cell_protein = _as_far_as(degradable, bound_nitrogen, theirs[k.X_pr])
    bound_nitrogen -= cell_protein * theirs[k.X_pr]
    lipid = LIPIDS_IN_SUBSTRATE * (x_s - protein) + LIPIDS_IN_BIOMASS * (degradable - cell_protein)
    carbohydrate = x_s - protein + degradable - cell_protein - lipid

    bound_nitrogen += (own[X_I] - theirs[k.X_I]) * sludge[X_I] + (own[X_P] - theirs[k.X_I]) * sludge[X_P]
    free = ammonium + soluble_nitrogen + bound_nitrogen - lipid * theirs[k.X_li] - carbohydrate * theirs[k.X_ch]
    soluble_inert = _as_far_as(sludge[S_I], free, theirs[k.S_I])
    if free < 0.0 or sludge[S_I] - soluble_inert > _HARMLESS_SUGAR * (s_s + x_s + degradable):
        troubles |= SHORT_OF_NITROGEN
    sugar = s_s - amino_acids + sludge[S_I] - soluble_inert
    free -= soluble_inert * theirs[k.S_I] + sugar * theirs[k.S_su]

    for i in range(d.size):
        feed[i] = 0.0
    feed[k.S_su], feed[k.S_aa], feed[k.S_I] = sugar / 1000, amino_acids / 1000, soluble_inert / 1000
    feed[k.X_ch], feed[k.X_pr], feed[k.X_li] = carbohydrate / 1000, (protein + cell_protein) / 1000, lipid / 1000
    feed[k.X_I], feed[k.S_IN] = (inert + sludge[X_I] + sludge[X_P]) / 1000, free / (1000 * theirs[k.S_IN])

    charge = ((sludge[S_NH] - sludge[S_NO]) / 14 - sludge[S_ALK]) / 1000
    # A feed that has run out of alkalinity carries no carbon, and its strong acid stays among the anions.
    feed[k.S_IC] = max((charge - _ionic_charge(d, feed, -1)) / _ionic_charge(d, feed, k.S_IC), 0.0)
    water = sludge[FLOW] * (d.protons[0] - d.K_w / d.protons[0])
    cations = -k.ion_sign * charge - water
    feed[k.S_cat], feed[k.S_an] = max(cations, 0.0), max(-cations, 0.0)
    return demand - left, troubles


@inlined
def _oxidize(cod: float, demand: float) -> tuple[float, float]:
    """What is left of each."""
    taken = min(max(cod, 0.0), demand)
    return cod - taken, demand - taken


@kernel
def to_asm1(k: Record, d: Record, sludge: Array) -> tuple[float, int]:
    """Fill in the grams in 1 m3 of what ``d`` holds. Gives the kg COD stripped from it, and the troubles met."""
    stripped = 0.0
    for column in range(1, S_ALK + 1):
        sludge[column] = 0.0
    for i in range(d.size):
        stripped += k.stripped[i] * d.x[i]
        for column in range(1, S_ALK):
            sludge[column] += k.back[i, column] * d.x[i]
    sludge[S_ALK] = sludge[S_NH] / 14 - 1000 * _ionic_charge(d, d.x, -1)
    return stripped, SHORT_OF_NITROGEN if sludge[S_NH] < -1e-6 else 0
