"""Let a training go on past credit that has overflowed, and note where that was."""

from collections.abc import Callable
from dataclasses import replace

from brianlearn.compiler import operations as op
from brianlearn.compiler.blocks import SOUND
from brianlearn.compiler.builder import Builder


def bounded(plan: op.Plan, marks_of: Callable[[op.Map], str]) -> tuple[op.Plan, list[str]]:
    """In place of a value that is not within `SOUND`, this plan stores 0. It then puts 1 + that
    array's place in the list that is returned into the element's entry of its operation's marks."""
    largest = SOUND["single" if plan.narrow else "double"]
    result, arrays = replace(plan, narrow=set(plan.narrow)), list[str]()

    def bound(operation: op.Map) -> op.Map:
        block, marks = operation.block, marks_of(operation)
        builder = Builder(block)
        graph, mark = builder.graph, builder.stored(marks, builder.element)
        for array, place, value, adds in block.stores:
            arrays.append(block.name_of(array))
            sound = graph("less", graph("abs", value), graph.number(largest))
            mark = graph("usually", mark, graph("select", sound, mark, graph.number(len(arrays))))
            value = graph("usually", value, graph("select", sound, value, graph.zero))
            (builder.add if adds else builder.store)(arrays[-1], place, value)
        builder.store(marks, builder.element, mark)
        result.narrow |= {marks} if plan.narrow else set()
        return operation._replace(block=builder.block())

    result.postlude = [bound(each) for each in plan.postlude]
    result.schedule = [
        each._replace(operation=bound(each.operation))
        if isinstance(each.operation, op.Map)
        else each
        for each in plan.schedule
    ]
    return result, arrays
