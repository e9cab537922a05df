"""How a formula on rows scales with one column, so that the column can be divided after the sums, not before."""

from __future__ import annotations

from ksrules._evaluate.folding import Folder
from ksrules._operations.arithmetic import Abs, Add, Cast, Divide, Min, Negate, Times
from ksrules._operations.logic import Equal, If, Order, Unequal
from ksrules._operations.missing import OrElse, Present
from ksrules._operations.names import Cell
from ksrules._operations.node import Node, postorder


def degree(formula: Node, column: str, folder: Folder) -> int | None:
    """n, if multiplying the column by any k above 0 multiplies the formula by k ** n. None if no n is sure to."""
    found: dict[Node, int | None] = {}

    def operands(node: Node) -> list[Node]:
        return [] if folder.is_known(node) else list(folder.operands(node))

    def is_nothing(node: Node) -> bool:
        """0 or missing in every row, and so scaling in every way."""
        branches = node.args[1:] if isinstance(node, If) and not folder.is_known(node) else [node]
        return all(folder.value(each) in (0, None) for each in branches)

    def shared(nodes: list[Node]) -> int | None:
        degrees = {found[node] for node in nodes if not is_nothing(node)}
        return None if len(degrees) > 1 else next(iter(degrees), 0)

    for node in postorder([formula], operands):
        args = operands(node)
        degrees = [each for arg in args if (each := found[arg]) is not None]
        if len(degrees) < len(args):
            found[node] = None
        elif isinstance(node, Cell):
            found[node] = int(node.field.name == column)
        elif not any(degrees) or isinstance(node, Present):
            found[node] = 0
        elif isinstance(node, Times | Divide):
            found[node] = degrees[0] + sum(degrees[1:]) * node.power
        elif isinstance(node, Equal | Unequal | Order):
            # Two scaled values that are equal could differ in the last digit, so only 0 is compared with.
            found[node] = 0 if any(folder.value(arg) == 0 for arg in args) else None
        elif isinstance(node, If) and len(args) == 3:
            found[node] = shared(args[1:])
        elif isinstance(node, Abs | Negate | Cast | Add | Min | OrElse) or (node.passes_on and len(args) == 1):
            found[node] = shared(args)
        else:
            found[node] = None
    return found[formula]
