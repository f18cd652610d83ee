"""Making a state of each variable that a later stage uses, and carrying it through the stages between."""

from __future__ import annotations

from collections import Counter
from itertools import chain
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ..errors import ModelError
from ..problem import ROOT_NODE, Graph
from .drafts import Drafts
from .naming import shifted, unique
from .terms import Row
from .topology import is_chain


def carry(drafts: Drafts) -> None:
    """Fill in every Draft's incoming and outgoing states."""
    for draft in drafts.stages:
        draft.incoming = {link.name: link.incoming for link in draft.part.states}
        draft.outgoing = {link.name: link.outgoing for link in draft.part.states}
    needs: list[tuple[int, int, Any]] = []
    for node, draft in enumerate(drafts.stages):
        own = set(map(id, draft.variables))
        needs += [(id(var), node, var) for var in draft.part.ahead]
        for row in [*draft.rows, draft.cost]:
            if row.terms.random or row.terms.curved or not own.issuperset(row.terms.linear):
                needs += [(key, node, row.source) for key in _variables(drafts, row) if key not in own]
    if needs:
        if drafts.layout.graph.cyclic and not drafts.layout.initial:
            _refuse_restarts(drafts, [key for key, _, _ in needs])
        carrier = _Carrier(drafts)
        for need in needs:
            carrier.bring(*need)
        carrier.name_states()


def _refuse_restarts(drafts: Drafts, keys: list[int]) -> None:
    """Without a State, each turn of a cycle would start from the initial conditions, which nobody means."""
    layout = drafts.layout
    groups = connected_components(_edges(layout.graph), connection="strong")[1]
    sizes = np.bincount(groups)
    for key in keys:
        node = layout.node_of[key]
        if node < layout.graph.size and sizes[groups[node]] > 1:
            raise ModelError(
                f"{layout.decisions[key].name} of stage {layout.parts[node].label} is used in another stage, "
                "but nothing leads from the end of the graph's cycle back to its start. Give each stage a "
                "block with a State."
            )


def _variables(drafts: Drafts, row: Row) -> list[int]:
    terms = row.terms
    keys = [key for key, coefficient in terms.linear.items() if coefficient]
    if terms.random or terms.curved:
        keys += [key for key in terms.mentioned() if key in drafts.layout.decisions]
    return keys


class _Carrier:
    """Nodes that share a child, or a parent, must agree on their states. Such a group is a junction."""

    def __init__(self, drafts: Drafts) -> None:
        self.drafts, self.layout = drafts, drafts.layout
        graph = self.layout.graph
        self.entered, left = _junctions(graph)
        self.senders: dict[int, list[int]] = {}
        self.receivers: dict[int, list[int]] = {}
        for node in range(ROOT_NODE, graph.size):
            self.senders.setdefault(left[node], []).append(node)
        for node in range(graph.size):
            self.receivers.setdefault(self.entered[node], []).append(node)
        self.cargo: dict[int, set[int]] = {junction: set() for junction in self.receivers}

    def bring(self, key: int, node: int, user: Any) -> None:
        owner, pending = self.layout.node_of[key], [self.entered[node]]
        while pending:
            junction = pending.pop()
            if key in self.cargo[junction]:
                continue
            self.cargo[junction].add(key)
            if ROOT_NODE in self.senders[junction]:
                raise self._refusal(key, node, user)
            pending += [self.entered[sender] for sender in self.senders[junction] if sender != owner]

    def name_states(self) -> None:
        layout = self.layout
        rank = {key: position for position, key in enumerate(layout.decisions)}
        cargo = {each: sorted(self._not_declared(each), key=rank.__getitem__) for each in self.cargo}
        counts = [Counter(layout.names[key] for key in keys) for keys in cargo.values()]
        shared = {name for found in counts for name, count in found.items() if count > 1}
        namesakes = {junction: self._namesakes(junction, keys) for junction, keys in cargo.items()}
        shared = shared.union(*namesakes.values())
        declared = {link.name for link in layout.parts[0].states}
        for junction, keys in cargo.items():
            named = [layout.name_at(key, max(self.senders[junction])) for key in keys]
            names = [
                shifted(name, shift) if name in shared or name in declared else name for name, shift in named
            ]
            taken = declared | namesakes[junction]
            states = dict(zip(unique(names, taken), map(layout.decisions.get, keys), strict=True))
            for sender in self.senders[junction] if states else ():
                self.drafts.stages[sender].outgoing |= states
            for receiver in self.receivers[junction]:
                self.drafts.stages[receiver].incoming |= states

    def _namesakes(self, junction: int, keys: list[int]) -> set[str]:
        """What the senders call other things that are named like the cargo. Their answers hold both."""
        layout, stand_ins = self.layout, self.drafts.stand_ins
        carried, names, found = set(keys), {layout.names[key] for key in keys}, set()
        for sender in self.senders[junction] if keys else ():
            part = layout.parts[sender]
            shown = chain(part.variables, part.ahead, part.params, part.reports)
            alike = [each for each in shown if layout.names.get(id(each)) in names]
            for each, name in zip(alike, unique(layout.local_names(alike, sender), set()), strict=True):
                if id(stand_ins.get(id(each), each)) not in carried:
                    found.add(name)
        return found

    def _not_declared(self, junction: int) -> set[int]:
        """The junction's cargo, without the variables that a State brings across it anyway."""
        keys, senders = self.cargo[junction], self.senders[junction]
        if len(senders) > 1 or not keys:
            return keys
        for position, link in enumerate(self.layout.parts[senders[0]].states):
            if id(link.outgoing) in keys:
                keys = keys - {id(link.outgoing)}
                for receiver in self.receivers[junction]:
                    draft = self.drafts.stages[receiver]
                    draft.aliases[id(link.outgoing)] = draft.part.states[position].incoming
        return keys

    def _refusal(self, key: int, node: int, user: Any) -> ModelError:
        layout = self.layout
        stood_in = any(id(var) == key for var in self.drafts.stand_ins.values())
        kind, name = "random Param" if stood_in else "variable", layout.decisions[key].name
        if user is None:
            subject = "A State"
        else:
            subject = f"The bound of {user.name}" if user.is_variable_type() else user.name
        start = (
            f"{subject} of stage {layout.parts[node].label} uses the {kind} {name} of stage "
            f"{layout.parts[layout.node_of[key]].label}"
        )
        if is_chain(layout.graph) and layout.node_of[key] < layout.graph.size:
            return ModelError(
                f"{start}, which comes later. A stage cannot know the future: write it as a constraint of "
                "the later stage, or outside the blocks."
            )
        return ModelError(
            f"{start}, which not every path of the graph passes before. Hand the value on with a State, "
            "which works whichever stage came before."
        )


def _junctions(graph: Graph) -> tuple[list[int], list[int]]:
    """The junction by which each node is entered, and that by which each node, or the root, is left."""
    edges, size = _edges(graph), graph.size + 1
    ends = scipy.sparse.coo_array((edges.data, (edges.col, size + edges.row)), (2 * size, 2 * size))
    junctions = connected_components(ends, directed=False)[1].tolist()
    return junctions[:size], junctions[size:]


def _edges(graph: Graph) -> scipy.sparse.coo_array:
    """From parent to child, with the root last."""
    parents = np.repeat(np.arange(graph.size + 1), [len(children) for children in graph.children])
    children = np.concatenate(graph.children)
    return scipy.sparse.coo_array((np.ones(len(children)), (parents, children)), (graph.size + 1,) * 2)
