"""Regroup long sums and products, so that a formula's graph stays shallow."""

from __future__ import annotations

from collections import Counter

from .formula import Formula, apply, rebuild, sort_nodes

_LONGEST_CHAIN = 16
"""Longer sums and products are regrouped, since UFL and pickle recurse along them."""


def rebalance(output: Formula) -> Formula:
    """The same formula, with its long sums and products taken in pairs."""
    nodes = sort_nodes([output])
    uses = Counter(operand for node in nodes for operand in node.operands)
    new: dict[Formula, Formula] = {}
    chains: dict[Formula, list[Formula]] = {}

    def finish_chain(node: Formula) -> Formula:
        terms = chains.pop(node, [])
        if len(terms) > _LONGEST_CHAIN:
            while len(terms) > 1:
                pairs = [apply(node.op, a, b) for a, b in zip(terms[::2], terms[1::2])]
                terms = pairs + terms[2 * len(pairs) :]
            new[node] = terms[0]
        return new[node]

    for node in nodes:
        if node.op in ("add", "mul"):
            terms: list[Formula] = []
            for part in node.operands:
                continues = part.op == node.op and uses[part] == 1
                terms += chains.pop(part) if continues else [finish_chain(part)]
            chains[node] = terms
            new[node] = apply(node.op, *(new[operand] for operand in node.operands))
        else:
            new[node] = rebuild(node, [finish_chain(operand) for operand in node.operands])
    return finish_chain(output)
