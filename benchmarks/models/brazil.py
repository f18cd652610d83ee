"""The Brazilian interconnected system. The data is MSPPy's (BSD-3-Clause, copyright 2019 Lingquan Ding)."""

from __future__ import annotations

import json

import numpy as np

from ..data import data_file
from .hydro import Line, Plant, Reservoir, System, Tier

ABSENT = "brazil.json was not found: set BSDDP_DATA to the directory that holds it"

# By the extensive form, for (months, quadratic).
OPTIMA = {
    (2, False): 490_098.5393,
    (3, False): 782_307.7919,
    (2, True): 634_364.0838,
    (3, True): 1_026_721.746,
}


def load_system() -> System | None:
    """None where the data is absent."""
    path = data_file("brazil.json")
    if path is None:
        return None
    data = json.loads(path.read_text(encoding="utf-8"))
    regions = data["regions"]
    buses = [*regions, "hub"]
    return System(
        reservoirs={
            region: Reservoir(
                region, data["storage_max"][i], data["storage_initial"][i], data["hydro_max"][i]
            )
            for i, region in enumerate(regions)
        },
        plants=[
            Plant(region, plant["min"], plant["max"], plant["cost"])
            for region, plants in zip(regions, data["thermal"], strict=True)
            for plant in plants
        ],
        lines={
            (buses[a], buses[b]): Line(data["exchange_max"][a][b], data["exchange_cost"][a][b])
            for a, b in np.argwhere(data["exchange_max"])
        },
        tiers=[Tier(*tier) for tier in zip(data["deficit_depth"], data["deficit_cost"], strict=True)],
        demand=dict(zip(regions, np.array(data["demand"], dtype=float).T, strict=True)),
        first_inflow=np.array(data["inflow_initial"]),
        inflows=np.array(data["inflow"]),
        spill_cost=data["spill_cost"],
        discount=data["discount"],
    )
