"""Plan half a year for two reservoirs on one river and three thermal plants, under random rain.

Water is measured by the energy that it yields at one dam, in GWh, and costs are in thousands of euros.
"""

import pyomo.environ as pyo

import pyomo_bsddp as bsddp

MONTHS = ["Apr", "May", "Jun", "Jul", "Aug", "Sep"]
DEMAND = {"Apr": 190, "May": 200, "Jun": 220, "Jul": 250, "Aug": 250, "Sep": 210}
MEAN_RAIN = {"Apr": 90, "May": 80, "Jun": 55, "Jul": 35, "Aug": 25, "Sep": 40}
WETNESS = [0.4, 0.8, 1.1, 1.9]
CHANCES = [0.2, 0.3, 0.35, 0.15]

DAMS = ["upper", "lower"]
CAPACITY = {"upper": 240, "lower": 80}
STORED = {"upper": 120, "lower": 40}
TURBINES = {"upper": 90, "lower": 120}
SHARE_OF_RAIN = {"upper": 0.7, "lower": 0.3}

PLANTS = ["coal", "gas", "oil"]
SIZE = {"coal": 50, "gas": 40, "oil": 30}
PRICE = {"coal": 45, "gas": 90, "oil": 210}
PRICE_OF_SHORTAGE = 1500


def build_model(wetness=WETNESS, chances=CHANCES) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()

    @m.Block(MONTHS)
    def month(b, t):
        b.volume_in = pyo.Var(DAMS)
        b.volume = pyo.Var(DAMS, bounds=lambda _, dam: (0, CAPACITY[dam]))
        b.hydro = pyo.Var(DAMS, bounds=lambda _, dam: (0, TURBINES[dam]))
        b.spill = pyo.Var(DAMS, within=pyo.NonNegativeReals)
        b.thermal = pyo.Var(PLANTS, bounds=lambda _, plant: (0, SIZE[plant]))
        b.shortage = pyo.Var(within=pyo.NonNegativeReals)
        b.rain = pyo.Param(initialize=MEAN_RAIN[t], mutable=True, within=pyo.NonNegativeReals)

        @b.Constraint(DAMS)
        def water(b, dam):
            from_above = b.hydro["upper"] + b.spill["upper"] if dam == "lower" else 0
            arriving = SHARE_OF_RAIN[dam] * b.rain + from_above
            return b.volume[dam] == b.volume_in[dam] + arriving - b.hydro[dam] - b.spill[dam]

        b.power = pyo.Constraint(
            expr=sum(b.hydro.values()) + sum(b.thermal.values()) + b.shortage == DEMAND[t]
        )
        fuel = sum(PRICE[plant] * b.thermal[plant] for plant in PLANTS)
        b.cost = pyo.Objective(expr=fuel + PRICE_OF_SHORTAGE * b.shortage)

        b.reservoir = bsddp.State(b.volume_in, b.volume, initial=STORED)
        if t == MONTHS[0]:  # this month's rain is known
            b.weather = bsddp.Noise(b.rain, [MEAN_RAIN[t]])
        else:
            b.weather = bsddp.Noise(b.rain, [MEAN_RAIN[t] * factor for factor in wetness], chances)

    return m


def main() -> None:
    model = build_model()
    results = pyo.SolverFactory("bsddp").solve(model, tee=True)

    april = model.month["Apr"]
    volumes = {f"reservoir[{dam}]": pyo.value(april.volume[dam]) for dam in DAMS}
    _, slopes = results.policy.cost_to_go("Apr", volumes)
    print("\nThe decision for April, in GWh")
    for dam in DAMS:
        state = f"reservoir[{dam}]"
        print(
            f"  {dam + ' dam':<10} generate {pyo.value(april.hydro[dam]):5.1f}, "
            f"keep {volumes[state]:5.1f}, worth {-slopes[state]:.0f} EUR/MWh"
        )
    for plant in PLANTS:
        print(f"  {plant:<10} generate {pyo.value(april.thermal[plant]):5.1f}")

    paths = results.policy.simulate(1000, seed=1)
    columns = ["rain", "volume[upper]", "volume[lower]", "shortage", "stage_cost"]
    print("\nMeans over 1,000 simulated seasons")
    print(paths.groupby("stage", sort=False)[columns].mean().round(1))
    costs = paths.groupby("path")["stage_cost"].sum()
    print(
        f"\nA season costs {costs.mean():,.0f} on average, and over {costs.quantile(0.95):,.0f} once in 20."
    )


if __name__ == "__main__":
    main()
