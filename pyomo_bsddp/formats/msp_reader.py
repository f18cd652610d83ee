"""Reading MSPFormat."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo

from .builder import StageBuilder, name_states, new_graph, new_model, new_param
from .document import Item, shown
from .functions import checked, is_number
from .lattice import Lattice, Node
from .names import Namer, natural_order

if TYPE_CHECKING:
    import networkx

_DOMAINS = {"CONTINUOUS": pyo.Reals, "INTEGER": pyo.Integers, "BINARY": pyo.Binary}
_SENSES = {"EQ": (0.0, 0.0), "LEQ": (-math.inf, 0.0), "GEQ": (0.0, math.inf)}
_INFINITIES = {"inf": math.inf, "+inf": math.inf, "-inf": -math.inf}


def read_mspformat(problem: Item, lattice_document: Item) -> tuple[Any, networkx.DiGraph]:
    layout = _Layout(problem)
    lattice = Lattice(lattice_document, len(layout.variables))
    model = new_model(problem.get("name", "").text(), (node.label for node in lattice.nodes))
    for node in lattice.nodes:
        _Stage(model.stage[node.label], node, layout, lattice)
    return model, new_graph(lattice.successors)


class _Layout:
    """The variables and constraints of each stage, and the states that join the stages.

    A state is a variable's name and an age: 0 in the stage that decides it, 1 in the next, and so on.
    """

    def __init__(self, problem: Item) -> None:
        self.maximize = problem["maximize"].value
        if not isinstance(self.maximize, bool):
            raise problem["maximize"].expected("true or false")
        self.variables = _variables_by_stage(problem["variables"])
        self.constraints: list[list[Item]] = [[] for _ in self.variables]
        last_use: dict[tuple[str, int], int] = {}
        for constraint in problem["constraints"]:
            mentioned = [self._variable_of(term) for term in constraint["lhs"]]
            latest = max((stage for _, stage in mentioned), default=0)
            self.constraints[latest].append(constraint)
            last_use |= {variable: max(latest, last_use.get(variable, 0)) for variable in mentioned}
        self.leaving: list[set[tuple[str, int]]] = [set() for _ in self.variables]
        for (name, stage), last in last_use.items():
            for age in range(last - stage):
                self.leaving[stage + age].add((name, age))
        keys = sorted(set().union(*self.leaving), key=lambda key: (key[1], natural_order(key[0])))
        namer = Namer()
        self.states = {(name, age): namer.claim(f"{name}_lag{age}" if age else name) for name, age in keys}
        self.state_names = name_states(self.states.values(), set().union(*self.variables))

    def _variable_of(self, term: Item) -> tuple[str, int]:
        stage = term["stage"].integer(0, len(self.variables) - 1)
        term["name"].among(self.variables[stage], f"a variable of stage {stage}")
        return term["name"].value, stage


def _variables_by_stage(declared: Item) -> list[dict[str, Item]]:
    stages: dict[int, dict[str, Item]] = defaultdict(dict)
    for variable in declared:
        name, stage = variable["name"].text(), variable["stage"].integer()
        if name in stages[stage]:
            raise variable.error(f"the variable {shown(name)} is declared twice in stage {stage}.")
        stages[stage][name] = variable
    for stage in range(max(len(stages), 1)):
        if stage not in stages:
            raise declared.error(f"stage {stage} has no variable. Stages count from 0, and skip no number.")
    return [stages[stage] for stage in range(len(stages))]


class _Stage:
    """Fills one node's block."""

    def __init__(self, block: Any, node: Node, layout: _Layout, lattice: Lattice) -> None:
        self._stage, self._layout, self._lattice = node.stage, layout, lattice
        declared = layout.variables[node.stage]
        self._builder = StageBuilder(block, layout.state_names, declared)
        self._variables = {(name, 0): self._builder.declare(name) for name in declared}  # by name and age
        self._params: dict[str, Any] = {}
        self._add_states()
        costs = [self._describe(self._variables[name, 0], item) for name, item in declared.items()]
        for constraint in layout.constraints[node.stage]:
            self._constrain(constraint)
        self._builder.objective(pyo.quicksum(costs), layout.maximize)
        outcomes = [[lattice.value(outcome, name) for name in self._params] for outcome in node.outcomes]
        self._builder.noise(list(self._params.values()), outcomes, node.outcomes.values())

    def _add_states(self) -> None:
        layout = self._layout
        for (name, age), state in layout.states.items():  # youngest first, so a copy finds what it copies
            incoming = outgoing = None
            if self._stage > 0 and (name, age) in layout.leaving[self._stage - 1]:
                incoming = self._variables[name, age + 1] = self._builder.add(f"{state}_in", pyo.Var())
            if (name, age) in layout.leaving[self._stage]:
                outgoing = self._variables[name, age]
                outgoing = self._builder.copy(f"{state}_out", outgoing) if age else outgoing
            elif age == 0 and self._stage == len(layout.variables) - 1:
                outgoing = self._variables.get((name, 0))
            self._builder.state(state, incoming, outgoing, 0.0)

    def _describe(self, variable: Any, item: Item) -> Any:
        """Set the variable's domain and bounds, and give its term of the cost."""
        variable.domain = item["type"].among(_DOMAINS, "CONTINUOUS, INTEGER or BINARY")
        variable.setlb(self._value(item["lb"], -math.inf))
        variable.setub(self._value(item["ub"], math.inf))
        return _product(self._value(item["obj"]), variable)

    def _constrain(self, constraint: Item) -> None:
        lower, upper = constraint["type"].among(_SENSES, "EQ, LEQ or GEQ")
        body = pyo.quicksum(
            _product(
                self._value(term["coefficient"]),
                self._variables[term["name"].value, self._stage - term["stage"].integer()],
            )
            for term in constraint["lhs"]
        )
        if (right := self._value(constraint["rhs"], -(lower + upper))) is None:  # it can never bind
            return
        name = constraint.get("name", "").text() or f"constraint_{constraint.key}"
        if is_number(right):
            self._builder.constrain(name, lower + right, body, upper + right, constraint)
        else:
            self._builder.constrain(name, lower, body - right, upper, constraint)

    def _value(self, item: Item, infinity: float = 0.0) -> Any:
        """A number or an expression in Params. The one infinity that is allowed here becomes None."""
        value = self._evaluate(item)
        return None if is_number(value) and math.isinf(value) and value == infinity else checked(value, item)

    def _evaluate(self, item: Item) -> Any:
        if isinstance(item.value, float):
            return item.value
        if isinstance(item.value, str):
            return _INFINITIES[item.value] if item.value in _INFINITIES else self._param(item)
        steps = list(item)
        if len(steps) == 1 and isinstance(steps[0].value, float | str | list):
            return self._evaluate(steps[0])
        if not steps:
            raise item.error("this list is empty, but must hold a number, a name, or steps of ADD and MUL.")
        terms: list[Any] = []  # left to right, with no precedence
        for step in steps:
            if list(step.fields()) not in (["ADD"], ["MUL"]):
                raise step.error("expected the one key ADD, or the one key MUL.")
            if "ADD" in step:
                terms.append(self._evaluate(step["ADD"]))
            else:
                terms = [(pyo.quicksum(terms) if terms else 1.0) * self._evaluate(step["MUL"])]
        return pyo.quicksum(terms)

    def _param(self, name: Item) -> Any:
        if name.text() not in self._lattice.names:
            raise name.unknown(name.value, self._lattice.names, "a random variable of the lattice")
        if name.value not in self._params:
            self._params[name.value] = self._builder.add(name.value, new_param())
        return self._params[name.value]


def _product(coefficient: Any, variable: Any) -> Any:
    return 0.0 if is_number(coefficient) and coefficient == 0 else coefficient * variable
