"""The unit ``river-connector``."""

from collections.abc import Iterator
from typing import Annotated

import msgspec
import numpy as np

from cosim import (
    FLOW,
    HEAT,
    Array,
    ComponentSet,
    Description,
    Ledger,
    Param,
    Parameters,
    Problem,
    Rows,
    State,
    Unit,
    component_set,
    water_input,
    water_output,
)
from cosim.kernels import kernel
from cosim.water import base_name
from cosim_units.river.chemistry import EARLIER_COMPOSITION, OTHER_COMPOSITION
from cosim_units.river.components import ALK, RWQM1, S_CA, S_O2, TIC, TNH, TPO, X_II, X_P, as_totals, components_for
from cosim_units.river.composition import Composition, N, P
from cosim_units.river.equilibria import COLDEST, WARMEST, inorganic_carbon, protons_at
from cosim_units.river.mapping import Biomass, derive_mapping, source_contents, unmapped
from cosim_units.water.components import ASM1, SEWAGE
from cosim_units.water.conversions import (
    DEFICIT,
    INERT_COD,
    SEWAGE_AS_ASM1,
    Fractions,
    lost_pollutants,
    repay,
    warn_of_deficit,
    weight_matrix,
)
from cosim_units.water.measures import lumped_measures

EFFLUENT_PH, RAW_PH, EFFLUENT_PHOSPHATE = 7.0, 7.5, 1.0
TAKEN, INERT, ADDED, RECOUNTED = range(4)
"""Rows of the totals: the inflow, its inert soluble COD, what was added to the outflow to keep it positive, and what
was given beyond the present weights before a state of version 1 was saved."""


class ConnectorParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``river-connector``."""

    components: Annotated[str, Param("Component set of the inflow: sewage, or that of a process model.")] = "asm1"
    pH: Annotated[float | None, Param("At the outfall. By default 7.5 for sewage, else 7.", minimum=3, maximum=11)] = (
        None
    )
    phosphate: Annotated[
        float | None, Param("Of a model's water that lacks it. By default 1.", "g/m3", minimum=0, plausible=(0, 30))
    ] = None
    oxygen: Annotated[
        float | None, Param("Of sewage, which lacks it. By default 0.", "g/m3", minimum=0, plausible=(0, 15))
    ] = None
    alkalinity: Annotated[
        float | None, Param("Of sewage, which lacks it. By default 7.", "mol/m3", minimum=0, plausible=(0, 30))
    ] = None
    calcium: Annotated[float, Param("Only the full river model uses it.", "g/m3", minimum=0, plausible=(0, 1000))] = 0.0
    biomass: Annotated[Biomass, Param("What the sludge is made of, and what becomes of it.")] = Biomass()
    composition: Annotated[Composition, Param("That of the river.")] = Composition()
    total_phosphorus: Annotated[
        bool, Param("The sewage's PO4 is its total phosphorus, from which organic matter takes its own.")
    ] = False

    @property
    def raw(self) -> bool:
        return base_name(self.components).casefold() == SEWAGE.name

    @property
    def model(self) -> ComponentSet:
        """The set from which the water is mapped."""
        return ASM1 if self.raw else component_set(base_name(self.components))

    @property
    def has_phosphorus(self) -> bool:
        """Whether the inflow carries all of its phosphorus."""
        return self.total_phosphorus if self.raw else "P" in self.model.substances

    def unused(self) -> Iterator[tuple[str, str]]:
        yield from ((f"composition.{name}", "a connector gives no algae or consumers") for name in ("X_ALG", "X_CON"))
        if not self.raw:
            yield "total_phosphorus", "the inflow is not sewage"
        if self.model.name != ASM1.name:
            yield from ((f"biomass.{key}", "the model gives its own contents") for key in ("i_XB", "i_XP"))
        if not self.model.of_kind("nitrifiers"):
            yield "biomass.nitrite_oxidisers", "the model has no nitrifiers that do both steps"

    def problems(self) -> Iterator[Problem]:
        if not (model := self.model).kinds:
            mend = "Feed it sewage, or the water of a process model such as asm1."
            yield Problem("components", f"{self.components} water cannot be connected", mend)
            return
        for name in unmapped(model):
            yield Problem("components", f"the river has no place for {name}", "Check its `kind` in the model's file.")
        for key in ("phosphate", "oxygen", "alkalinity"):
            if getattr(self, key) is not None and (key == "phosphate" if self.raw else model.of_kind(key)):
                yield Problem(key, f"{self.components} water carries its own", "Remove it.")


class RiverConnector(Unit):
    """Rewrites a plant's water or sewage as RWQM1 water, with closed balances of the elements (Meirlaen et al. 2001).

    Sewage is first split into ASM1's fractions, as in a `converter`, and keeps its phosphate. COD stays in its class,
    except that a part of the biomass dies. Ammonium, phosphate, CO2 and H+ make up the differences in composition, so
    total nitrogen is conserved, and it warns if ammonium changes much. If the water has too little of either nutrient
    for the river's organic matter, the rest is added and booked. Inorganic carbon follows from the alkalinity and the
    outfall's pH.

    Any process model's components are placed by their `kind`. If the water carries all its phosphorus, as in ASM2d or
    with `total_phosphorus`, none is assumed: phosphate that had to be added is taken back from the water that follows.
    """

    parameters: ConnectorParameters
    saved = ("totals",)
    state_version = 2

    def describe(self) -> Description:
        lost = lost_pollutants(component_set(self.parameters.components), "rwqm1")
        return Description(
            inputs={"in": water_input(self.parameters.components, "Effluent or overflow.")},
            outputs={"out": water_output(RWQM1, "The same water in RWQM1's components.", recorded=False)},
            facts={"Ends here": lost} if lost else {},
        )

    def initialize(self) -> None:
        p = self.parameters
        self.source = component_set(p.components)
        model = self.model = p.model
        shares = SEWAGE_AS_ASM1 if p.raw else {name: {name: 1.0} for name in model.names}
        if p.raw and p.alkalinity is not None:
            shares = shares | {"S_ALK": {"flow": p.alkalinity}}
        self.as_model, self.soluble_cod = weight_matrix(self.source, shares, model.names)
        mapping = np.zeros((model.width, RWQM1.width))
        mapping[FLOW, FLOW] = mapping[HEAT, HEAT] = 1.0
        for name, species in derive_mapping(p.biomass, p.composition, model, p.has_phosphorus).items():
            mapping[model.column(name)] = as_totals(species)
        for name in model.of_kind("mineral"):
            mapping[model.column(name), X_II] = model.contents["TSS"].get(name, 0.0) - mapping[model.column(name), X_P]
        for name in model.of_kind("alkalinity"):
            mapping[model.column(name), ALK] = abs(model.contents["charge"].get(name, 1.0))
        if not model.of_kind("alkalinity"):
            mapping[FLOW, ALK] = Fractions().S_ALK if p.alkalinity is None else p.alkalinity
        self.weights = self.as_model.T @ mapping
        self.weights[FLOW, [S_CA, S_O2]] += p.calcium, p.oxygen or 0.0
        assumed = 0.0 if p.raw or p.has_phosphorus else EFFLUENT_PHOSPHATE
        self.phosphate = assumed if p.phosphate is None else p.phosphate
        self.weights[FLOW, TPO] += self.phosphate
        if p.raw:
            self.weights[SEWAGE.column("PO4"), TPO] = 1.0
        self.repays = p.has_phosphorus
        self.protons = protons_at(p.pH or (RAW_PH if p.raw else EFFLUENT_PH))
        self.totals = np.zeros((4, max(RWQM1.width, self.source.width)))  # The row TAKEN is in the source's set.

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        connect(inputs["in"], self.weights, self.soluble_cod, self.protons, self.repays, self.totals, outputs["out"])
        if time < self.context.duration <= time + n * self.context.step:
            self._judge_ammonium()
            if self.repays:
                given = RWQM1.amounts(self._taken(self.totals) @ self.weights + self.totals[ADDED])
                warn_of_deficit(self.context, {"P": RWQM1.amounts(self.totals[ADDED])["P"]}, given)

    def _judge_ammonium(self) -> None:
        taken = self._taken(self.totals)
        if (flow := taken[FLOW]) > 0:
            mapped, ammonium = self.as_model @ taken, lumped_measures(self.model)["NH4"]
            before = sum(share * mapped[self.model.column(name)] for name, share in ammonium.items()) / flow
            after = ((taken @ self.weights)[TNH] + self.totals[ADDED, TNH]) / flow
            if abs(after - before) > max(1.0, before / 4):
                self.context.warn(
                    f"it turns a mean of {before:.2g} g/m3 of ammonium into {after:.2g}, since this water's organic "
                    "matter holds another share of nitrogen than the river's. Change N in `composition`, in both"
                )

    def _taken(self, totals: Array) -> Array:
        return np.append(totals[TAKEN, : self.source.width], totals[INERT, FLOW])

    def upgrade_state(self, state: State, version: int) -> State:
        if version != 1:
            return super().upgrade_state(state, version)
        p = self.parameters
        earlier = RiverConnector(msgspec.structs.replace(p, composition=p.composition.in_version_1()))
        earlier.initialize()
        return {"totals": np.vstack([state["totals"], self._taken(state["totals"]) @ (earlier.weights - self.weights)])}

    def ledger(self) -> Ledger:
        p, totals = self.parameters, self.totals * self.context.step_days
        taken = self._taken(totals)
        model, mapped, given = self.model, self.as_model @ taken, taken @ self.weights
        contents = source_contents(p.biomass, p.composition, model, p.has_phosphorus)
        held = sum((mapped[model.column(name)] * content for name, content in contents.items()), np.zeros(1)) / 1000
        before, own, default = self.source.amounts(taken), components_for(p.composition), RWQM1.amounts(given)
        nitrogen, gas = model.amounts(mapped).get("N", 0.0), model.of_kind("dinitrogen")
        booked = {
            "organic nutrients assumed": {
                "N": nitrogen - before.get("N", 0.0),
                "P": 0.0 if p.has_phosphorus else float(held[P]),
            },
            "phosphate assumed": {"P": self.phosphate * float(taken[FLOW]) / 1000},
            DEFICIT: RWQM1.amounts(totals[ADDED]),
            OTHER_COMPOSITION: {name: default[name] - amount for name, amount in own.amounts(given).items()},
        }
        if gas:
            grams = sum(model.contents["N"].get(name, 0.0) * float(mapped[model.column(name)]) for name in gas)
            booked["dinitrogen to the air"] = {"N": -grams / 1000}
        if totals[RECOUNTED].any():
            booked[EARLIER_COMPOSITION] = RWQM1.amounts(totals[RECOUNTED])
        if model.name == ASM1.name and (p.biomass.i_XB, p.biomass.i_XP) != (Biomass().i_XB, Biomass().i_XP):
            booked[OTHER_COMPOSITION]["N"] += float(held[N]) - nitrogen
        # The species of sewage end here, and live on in COD and N.
        booked["conversion"] = {name: -amount for name, amount in before.items() if name not in default}
        return Ledger(dict.fromkeys(before | default, 0.0), booked)


@kernel
def connect(
    rows: Array, weights: Array, soluble_cod: int, protons: float, repays: bool, totals: Array, out: Array
) -> None:
    """``weights`` has a row of RWQM1 for each column of ``rows`` and, last, for the inert soluble COD of sewage."""
    width = rows.shape[1]
    for k in range(len(rows)):
        flow = rows[k, FLOW]
        inert = min(INERT_COD * flow, rows[k, soluble_cod])
        totals[INERT, FLOW] += inert
        for target in range(out.shape[1]):
            out[k, target] = weights[width, target] * inert
        for column in range(width):
            if rows[k, column] != 0.0:  # Overflows are dry nearly all the time.
                totals[TAKEN, column] += rows[k, column]
                for target in range(out.shape[1]):
                    out[k, target] += weights[column, target] * rows[k, column]
        out[k, TIC] = 0.0
        if repays:
            out[k, TPO], totals[ADDED, TPO] = repay(out[k, TPO], totals[ADDED, TPO])
        for target in range(1, out.shape[1] - 1):
            if out[k, target] < 0.0 and target != ALK:
                totals[ADDED, target] -= out[k, target]
                out[k, target] = 0.0
        if flow > 1e-100:
            temperature = min(max(out[k, HEAT] / flow, COLDEST), WARMEST)
            alkalinity, ammonia, phosphate = out[k, ALK] / flow, out[k, TNH] / flow, out[k, TPO] / flow
            out[k, TIC] = flow * inorganic_carbon(alkalinity, ammonia, phosphate, protons, temperature)
