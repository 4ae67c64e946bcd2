"""The unit ``river-connector``."""

from collections.abc import Iterator
from typing import Annotated

import msgspec
import numpy as np

from cosim import (
    FLOW,
    HEAT,
    Array,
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
from cosim_units.river.components import ALK, RWQM1, S_CA, S_O2, TIC, TNH, TPO, as_totals, components_for
from cosim_units.river.composition import Composition, N, P
from cosim_units.river.equilibria import COLDEST, WARMEST, inorganic_carbon, protons_at
from cosim_units.river.mapping import Biomass, derive_mapping, source_contents
from cosim_units.water.components import ASM1, SEWAGE
from cosim_units.water.conversions import INERT_COD, SEWAGE_AS_ASM1, lost_pollutants, weight_matrix

EFFLUENT_PH, RAW_PH, EFFLUENT_PHOSPHATE = 7.0, 7.5, 1.0
TAKEN, INERT, ADDED, RECOUNTED = range(4)
"""Rows of the totals: the inflow, its inert soluble COD, what was added to the outflow to keep it positive, and what
was given beyond the present weights before a state of version 1 was saved."""


class ConnectorParameters(Parameters, frozen=True, kw_only=True):
    """The keys of the unit ``river-connector``."""

    components: Annotated[str, Param("Component set of the inflow: asm1 or sewage.")] = "asm1"
    pH: Annotated[
        float | None, Param("At the outfall. By default 7 for asm1 and 7.5 for sewage.", minimum=3, maximum=11)
    ] = None
    phosphate: Annotated[
        float | None, Param("Of asm1 water, which lacks it. By default 1.", "g/m3", minimum=0, plausible=(0, 30))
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

    @property
    def base(self) -> str:
        return base_name(self.components).casefold()

    @property
    def raw(self) -> bool:
        return self.base == SEWAGE.name

    def unused(self) -> Iterator[tuple[str, str]]:
        yield from ((f"composition.{name}", "a connector gives no algae or consumers") for name in ("X_ALG", "X_CON"))

    def problems(self) -> Iterator[Problem]:
        if self.base not in (ASM1.name, SEWAGE.name):
            yield Problem("components", f"{self.components} water cannot be connected", "Feed it asm1 or sewage.")
            return
        for key in ("phosphate",) if self.raw else ("oxygen", "alkalinity"):
            if getattr(self, key) is not None:
                yield Problem(key, f"{self.components} water carries its own", "Remove it.")


class RiverConnector(Unit):
    """Rewrites ASM1 water or sewage as RWQM1 water, with closed balances of the elements (Meirlaen et al. 2001).

    Sewage is first split into ASM1's fractions, as in a `converter`, and keeps its phosphate. COD stays in its class,
    except that a part of the biomass dies. Ammonium, phosphate, CO2 and H+ make up the differences in composition, so
    total nitrogen is conserved, and it warns if ammonium changes much. If the water has too little of either nutrient
    for the river's organic matter, the rest is added and booked. Inorganic carbon follows from the alkalinity and the
    outfall's pH.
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
        shares = SEWAGE_AS_ASM1 if p.raw else {name: {name: 1.0} for name in ASM1.names}
        if p.alkalinity is not None:
            shares = shares | {"S_ALK": {"flow": p.alkalinity}}
        self.as_asm1, self.soluble_cod = weight_matrix(self.source, shares, ASM1.names)
        mapping = np.zeros((ASM1.width, RWQM1.width))
        mapping[FLOW, FLOW] = mapping[HEAT, HEAT] = mapping[ASM1.column("S_ALK"), ALK] = 1.0
        for name, species in derive_mapping(p.biomass, p.composition).items():
            mapping[ASM1.column(name)] = as_totals(species)
        self.weights = self.as_asm1.T @ mapping
        self.weights[FLOW, [S_CA, S_O2]] += p.calcium, p.oxygen or 0.0
        self.phosphate = 0.0 if p.raw else EFFLUENT_PHOSPHATE if p.phosphate is None else p.phosphate
        self.weights[FLOW, TPO] += self.phosphate
        if p.raw:
            self.weights[SEWAGE.column("PO4"), TPO] = 1.0
        self.protons = protons_at(p.pH or (RAW_PH if p.raw else EFFLUENT_PH))
        self.totals = np.zeros((4, max(RWQM1.width, self.source.width)))  # The row TAKEN is in the source's set.

    def do_step(self, time: int, n: int, inputs: Rows, outputs: Rows) -> None:
        connect(inputs["in"], self.weights, self.soluble_cod, self.protons, self.totals, outputs["out"])
        if time < self.context.duration <= time + n * self.context.step:
            self._judge_ammonium()

    def _judge_ammonium(self) -> None:
        taken = self._taken(self.totals)
        if (flow := taken[FLOW]) > 0:
            before = (self.as_asm1 @ taken)[ASM1.column("S_NH")] / flow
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
        asm1, given = self.as_asm1 @ taken, taken @ self.weights
        contents = source_contents(p.biomass, p.composition)
        held = sum((asm1[ASM1.column(name)] * content for name, content in contents.items()), np.zeros(1)) / 1000
        before, own, default = self.source.amounts(taken), components_for(p.composition), RWQM1.amounts(given)
        booked = {
            "organic nutrients assumed": {"N": ASM1.amounts(asm1)["N"] - before["N"], "P": float(held[P])},
            "phosphate assumed": {"P": self.phosphate * float(taken[FLOW]) / 1000},
            "nutrient deficit made up": RWQM1.amounts(totals[ADDED]),
            OTHER_COMPOSITION: {name: default[name] - amount for name, amount in own.amounts(given).items()},
        }
        if totals[RECOUNTED].any():
            booked[EARLIER_COMPOSITION] = RWQM1.amounts(totals[RECOUNTED])
        if (p.biomass.i_XB, p.biomass.i_XP) != (Biomass().i_XB, Biomass().i_XP):
            booked[OTHER_COMPOSITION]["N"] += float(held[N]) - ASM1.amounts(asm1)["N"]
        # The species of sewage end here, and live on in COD and N.
        booked["conversion"] = {name: -amount for name, amount in before.items() if name not in default}
        return Ledger(dict.fromkeys(before | default, 0.0), booked)


@kernel
def connect(rows: Array, weights: Array, soluble_cod: int, protons: float, totals: Array, out: Array) -> None:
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
        for target in range(1, out.shape[1] - 1):
            if out[k, target] < 0.0 and target != ALK:
                totals[ADDED, target] -= out[k, target]
                out[k, target] = 0.0
        if flow > 1e-100:
            temperature = min(max(out[k, HEAT] / flow, COLDEST), WARMEST)
            alkalinity, ammonia, phosphate = out[k, ALK] / flow, out[k, TNH] / flow, out[k, TPO] / flow
            out[k, TIC] = flow * inorganic_carbon(alkalinity, ammonia, phosphate, protons, temperature)
