"""Two dams, with a knob for each thing that may change between a policy and a model."""

import pyomo.environ as pyo

import pyomo_bsddp as bsddp

RAIN = ((0.0, 1.3), (21.7, 9.1), (47.3, 30.9))


def solve(model, **options):
    return pyo.SolverFactory("bsddp").solve(model, **options)


def train(model, iterations=6, **options):
    return solve(model, iteration_limit=iterations, certificate="none", **options)


def dams(months=(1, 2, 3, 4), labels=None, initial=40, sense=1, backwards=False, squares=0, **changes):
    """``changes`` holds, for any of the defaults below, other values by month."""
    defaults = {
        "demand": 55,
        "rain": RAIN,
        "chances": (0.2, 0.5, 0.3),
        "size": 60,
        "intake": None,
        "spare": 0,
    }
    turned = reversed if backwards else list
    month_of = dict(zip(labels or months, months, strict=True))

    def stage(b, *_):
        t = month_of[b.index()]
        own = {name: changes.get(name, {}).get(t, value) for name, value in defaults.items()}
        b.D = pyo.Set(initialize=list(turned(["high", "low"])))
        variables = {
            "before": pyo.Var(b.D, bounds=(None, own["intake"])),
            "volume": pyo.Var(b.D, bounds=(0, own["size"])),
            "hydro": pyo.Var(b.D, bounds=(0, 33)),
            "spill": pyo.Var(b.D, bounds=(0, None)),
            "fuel": pyo.Var(bounds=(0, None)),
            "unused": pyo.Var(bounds=(0, own["spare"])),
        }
        for name in turned(variables):
            b.add_component(name, variables[name])
        b.rain = pyo.Param(b.D, mutable=True, initialize=10)
        b.balance = pyo.Constraint(
            b.D, rule=lambda b, d: b.volume[d] == b.before[d] + b.rain[d] - b.hydro[d] - b.spill[d]
        )
        b.power = pyo.Expression(expr=1.1 * b.hydro["high"] + 0.7 * b.hydro["low"])
        b.meet = pyo.Constraint(expr=b.power + b.fuel == own["demand"])
        cost = (3 + t**2) * b.fuel + 0.013 * t * b.spill["high"] + 0.029 * t * b.spill["low"] + b.unused
        if squares:
            cost += squares * (
                b.fuel**2 + sum((b.volume[d] - 30) ** 2 + b.hydro[d] ** 2 + b.spill[d] ** 2 for d in b.D)
            )
        b.cost = pyo.Objective(expr=sense * cost, sense=sense)
        b.water = bsddp.State(b.before, b.volume, initial={"high": initial, "low": 25})
        if t != 1:
            outcomes = [dict(zip(("high", "low"), row, strict=True)) for row in turned(own["rain"])]
            b.weather = bsddp.Noise(b.rain, outcomes, list(turned(own["chances"])))

    model = pyo.ConcreteModel()
    model.month = pyo.Block(list(month_of), rule=stage)
    return model


def optimum(model):
    """Of the extensive form."""
    form = bsddp.extensive_form(model)
    pyo.SolverFactory("highs").solve(form)
    return pyo.value(form.objective)


def water(high, low):
    return {"water[high]": high, "water[low]": low}
