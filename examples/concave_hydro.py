"""Plan a season for a hydro plant whose output is concave in its release and rises with its head.

Water is in hm3, energy in GWh and costs in thousands of euros. Needs cyipopt.
"""

import pyomo.environ as pyo

import pyomo_bsddp as bsddp

MONTHS = ["Jun", "Jul", "Aug", "Sep"]
DEMAND = {"Jun": 70, "Jul": 85, "Aug": 90, "Sep": 75}
INFLOWS = {"Jun": [45], "Jul": [10, 35, 60], "Aug": [0, 20, 50], "Sep": [0, 30, 70]}
CAPACITY, STORED, TURBINE = 200, 110, 90
TAILWATER = 100  # the volume that would double the head of an empty reservoir
FUEL, STRAIN = 40, 0.6  # the thermal plant costs FUEL * g + STRAIN * g**2


def production(release, volume):
    """Friction takes a growing share of a large flow. The exponents sum to 1 or less, so this is concave."""
    return 0.9 * release**0.8 * (TAILWATER + volume) ** 0.2


def build_model() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()

    @m.Block(MONTHS)
    def month(b, t):
        b.volume_in = pyo.Var()
        b.volume = pyo.Var(bounds=(0, CAPACITY))
        b.release = pyo.Var(bounds=(0, TURBINE))
        b.spill = pyo.Var(within=pyo.NonNegativeReals)
        b.hydro = pyo.Var(within=pyo.NonNegativeReals)
        b.thermal = pyo.Var(within=pyo.NonNegativeReals)
        b.inflow = pyo.Param(initialize=0, mutable=True)

        b.water = pyo.Constraint(expr=b.volume == b.volume_in + b.inflow - b.release - b.spill)
        # As an equality this would not be convex. Fuel is costly, so no output is left unused.
        b.curve = pyo.Constraint(expr=b.hydro <= production(b.release, (b.volume_in + b.volume) / 2))
        b.power = pyo.Constraint(expr=b.hydro + b.thermal == DEMAND[t])
        b.cost = pyo.Objective(expr=FUEL * b.thermal + STRAIN * b.thermal**2)

        b.reservoir = bsddp.State(b.volume_in, b.volume, initial=STORED)
        b.rain = bsddp.Noise(b.inflow, INFLOWS[t])

    return m


def main() -> None:
    results = pyo.SolverFactory("bsddp").solve(build_model(), tee=True)

    june = results.policy.decide("Jun", {"reservoir": STORED}, {"inflow": INFLOWS["Jun"][0]})
    _, slopes = results.policy.cost_to_go("Jun", {"reservoir": june["volume"]})
    print(
        f"\nIn June, release {june['release']:.1f} hm3 for {june['hydro']:.1f} GWh and keep "
        f"{june['volume']:.1f} hm3, worth {-slopes['reservoir']:.1f} EUR per 1,000 m3."
    )
    paths = results.policy.simulate(200, seed=1)
    print("\nMeans over 200 simulated seasons")
    columns = ["inflow", "release", "volume", "hydro", "thermal", "stage_cost"]
    print(paths.groupby("stage", sort=False)[columns].mean().round(1))


if __name__ == "__main__":
    main()
