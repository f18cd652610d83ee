"""A generated system of any size: rivers of four reservoirs, each feeding one bus of a ring."""

from __future__ import annotations

import numpy as np

from .hydro import Line, Plant, Reservoir, System, Tier

RIVER_LENGTH = 4
PLANTS_PER_BUS = 12
OUTCOMES = 20


def generate_system(reservoirs: int, seed: int = 0) -> System:
    """Mean inflows meet about two thirds of demand, thermal plants at most 45%: dry years have deficits."""
    rng = np.random.default_rng(seed)
    buses = [f"bus{river}" for river in range(reservoirs // RIVER_LENGTH)]
    mean_inflow = rng.uniform(20, 100, (len(buses), RIVER_LENGTH))
    mean_flow = mean_inflow.cumsum(axis=1)
    productivity = rng.uniform(0.5, 1.5, mean_flow.shape)
    mean_demand = (mean_flow * productivity).sum(axis=1) * rng.uniform(1.35, 1.7, len(buses))
    season = np.cos(2 * np.pi * np.arange(12) / 12)
    dams, plants, lines, demand = {}, [], {}, {}
    for river, bus in enumerate(buses):
        dams |= _river(rng, bus, mean_flow[river], productivity[river])
        sizes = 0.45 * mean_demand[river] * rng.dirichlet(np.full(PLANTS_PER_BUS, 5.0))
        plants += [Plant(bus, 0.0, size, rng.uniform(20, 400)) for size in sizes.tolist()]
        demand[bus] = mean_demand[river] * (1 - 0.1 * season)
        neighbour = buses[(river + 1) % len(buses)]
        if neighbour != bus:
            lines[bus, neighbour] = lines[neighbour, bus] = Line(0.1 * float(mean_demand[river]), 0.5)
    seasonal = (1 + 0.5 * season)[:, None, None] * mean_inflow.ravel()
    return System(
        reservoirs=dams,
        plants=plants,
        lines=lines,
        tiers=[Tier(depth=1.0, cost=3000.0)],
        demand=demand,
        first_inflow=seasonal[0, 0],
        inflows=seasonal * _wetness(rng, len(buses)),
        spill_cost=0.001,
        discount=1.0,
    )


def _river(
    rng: np.random.Generator, bus: str, mean_flow: np.ndarray, productivity: np.ndarray
) -> dict[str, Reservoir]:
    dams: dict[str, Reservoir] = {}
    upstream = None
    for position, flow in enumerate(mean_flow.tolist()):
        capacity = flow * rng.uniform(1, 3)
        name = f"{bus}_dam{position}"
        dams[name] = Reservoir(
            bus, capacity, 0.2 * capacity, 1.6 * flow, float(productivity[position]), upstream
        )
        upstream = name
    return dams


def _wetness(rng: np.random.Generator, rivers: int) -> np.ndarray:
    """Lognormal factors of mean 1, with a part common to all, one to each river, and one to each dam."""
    spreads = np.array([0.4, 0.25, 0.1])
    shapes = [(1, 1), (rivers, 1), (rivers, RIVER_LENGTH)]
    logs = sum(rng.normal(0, s, (12, OUTCOMES, *shape)) for s, shape in zip(spreads, shapes, strict=True))
    return np.exp(logs - spreads @ spreads / 2).reshape(12, OUTCOMES, -1)
