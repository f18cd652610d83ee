"""A hydrothermal system as data, and its Pyomo model. Brazil and the cascades are both of this kind."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

import pyomo_bsddp as bsddp


@dataclass(frozen=True)
class Reservoir:
    bus: str
    capacity: float
    initial: float
    turbine: float
    productivity: float = 1.0
    upstream: str | None = None


@dataclass(frozen=True)
class Plant:
    bus: str
    least: float
    most: float
    cost: float


@dataclass(frozen=True)
class Line:
    capacity: float
    cost: float


@dataclass(frozen=True)
class Tier:
    """A share of demand that may go unserved, at a price."""

    depth: float
    cost: float


@dataclass(frozen=True)
class System:
    reservoirs: dict[str, Reservoir]
    plants: list[Plant]
    lines: dict[tuple[str, str], Line]
    tiers: list[Tier]
    demand: dict[str, np.ndarray]  # by month; a bus that is not listed only passes power on
    first_inflow: np.ndarray
    inflows: np.ndarray  # by month, outcome and reservoir
    spill_cost: float
    discount: float

    @property
    def buses(self) -> list[str]:
        return list(dict.fromkeys([*self.demand, *(bus for ends in self.lines for bus in ends)]))

    def outcomes(self, stage: int) -> np.ndarray:
        return self.first_inflow[None, :] if stage == 0 else self.inflows[stage % 12]


def build_model(system: System, months: int, quadratic: bool = False) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel()
    model.stage = pyo.Block(range(months))
    for t, block in model.stage.items():
        _add_month(block, system, t, system.outcomes(t), quadratic)
    return model


def build_cycle(system: System):
    """A year that repeats for ever, as a model and its graph. January's inflow is random every time."""
    model = pyo.ConcreteModel()
    model.stage = pyo.Block(range(12))
    for t, block in model.stage.items():
        _add_month(block, system, t, system.inflows[t], quadratic=False)
    return model, bsddp.cyclic_graph(range(12), system.discount**12)


def _add_month(b: pyo.Block, system: System, t: int, outcomes: np.ndarray, quadratic: bool) -> None:
    _add_water(b, system.reservoirs, outcomes)
    _add_power(b, system, t % 12)
    cost = (
        sum(plant.cost * b.thermal[k] for k, plant in enumerate(system.plants))
        + sum(system.tiers[j].cost * b.deficit[bus, j] for bus, j in b.deficit)
        + sum(line.cost * b.flow[ends] for ends, line in system.lines.items())
        + system.spill_cost * sum(b.spill.values())
    )
    if quadratic:
        running = [(k, plant) for k, plant in enumerate(system.plants) if plant.most > 0]
        cost += sum(0.5 * plant.cost / plant.most * b.thermal[k] ** 2 for k, plant in running)
    b.cost = pyo.Objective(expr=system.discount**t * cost)


def _add_water(b: pyo.Block, reservoirs: dict[str, Reservoir], outcomes: np.ndarray) -> None:
    names = list(reservoirs)
    b.stored_in = pyo.Var(names)
    b.stored = pyo.Var(names, bounds=lambda _, r: (0, reservoirs[r].capacity))
    b.hydro = pyo.Var(names, bounds=lambda _, r: (0, reservoirs[r].turbine))
    b.spill = pyo.Var(names, within=pyo.NonNegativeReals)
    b.inflow = pyo.Param(names, initialize=dict(zip(names, outcomes[0].tolist(), strict=True)), mutable=True)

    @b.Constraint(names)
    def water(b, r):
        above = reservoirs[r].upstream
        arriving = 0 if above is None else b.hydro[above] + b.spill[above]
        return b.stored[r] + b.spill[r] + b.hydro[r] == b.stored_in[r] + b.inflow[r] + arriving

    b.storage = bsddp.State(b.stored_in, b.stored, initial=[r.initial for r in reservoirs.values()])
    if len(outcomes) > 1:
        b.weather = bsddp.Noise(b.inflow, outcomes)


def _add_power(b: pyo.Block, system: System, month: int) -> None:
    plants, tiers = system.plants, system.tiers
    demand = {bus: float(by_month[month]) for bus, by_month in system.demand.items()}
    b.thermal = pyo.Var(range(len(plants)), bounds=lambda _, k: (plants[k].least, plants[k].most))
    b.deficit = pyo.Var(
        list(demand), range(len(tiers)), bounds=lambda _, bus, j: (0, demand[bus] * tiers[j].depth)
    )
    b.flow = pyo.Var(list(system.lines), bounds=lambda _, *ends: (0, system.lines[ends].capacity))

    supply: dict[str, list] = {bus: [] for bus in system.buses}
    for name, reservoir in system.reservoirs.items():
        supply[reservoir.bus].append(reservoir.productivity * b.hydro[name])
    for k, plant in enumerate(plants):
        supply[plant.bus].append(b.thermal[k])
    for (bus, _), deficit in b.deficit.items():
        supply[bus].append(deficit)
    for (source, sink), flow in b.flow.items():
        supply[source].append(-flow)
        supply[sink].append(flow)
    b.power = pyo.Constraint(list(supply), rule=lambda _, bus: sum(supply[bus]) == demand.get(bus, 0))
