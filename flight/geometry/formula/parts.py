"""Takes a union of solids, min(a, b, …), apart, so that a small part has samples even beside a large one."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from cfsafe.flight.geometry.formula.layouts import Records
from cfsafe.flight.geometry.formula.tape import Op

_MAX_PARTS = 64  # a union of more is sampled whole


def union_parts(tape: Records) -> list[Records]:
    """The tapes of the solids whose union is this one. A formula that is no union is its own only part."""
    parts = list(islice(_parts(tape, len(tape) - 1), _MAX_PARTS + 1))
    return [_pruned(part) for part in parts] if len(parts) <= _MAX_PARTS else [tape]


def _parts(tape: Records, index: int) -> Iterator[Records]:
    """The tape once for each operand of the minimum at this step, which may have been shifted or scaled."""
    step = tape[index]
    if step["operation"] in (Op.MIN, Op.MIN_SIGN):
        for operand in (step["first"], step["second"]):
            part = tape.copy()
            part[index]["first"] = operand
            part[index]["second"] = operand
            yield from _parts(part, operand)
    elif (operand := _shifted_or_scaled(tape, index)) is not None:
        yield from _parts(tape, operand)
    else:
        yield tape


def _shifted_or_scaled(tape: Records, index: int) -> int | None:
    """The operand to which this step adds a number, or which it scales by a positive one. None if it does neither."""
    operation, first, second = tape[["operation", "first", "second"]][index].tolist()
    if operation in (Op.ADD, Op.MULTIPLY) and tape[first]["operation"] == Op.CONSTANT:
        first, second = second, first
    is_shift = operation in (Op.ADD, Op.SUBTRACT)
    is_scaling = operation in (Op.MULTIPLY, Op.DIVIDE) and tape[second]["constant"] > 0.0
    return first if tape[second]["operation"] == Op.CONSTANT and (is_shift or is_scaling) else None


def _pruned(tape: Records) -> Records:
    """The tape without the steps on which its result does not depend."""
    is_needed = np.arange(len(tape)) == len(tape) - 1
    for index, (operation, first, second) in reversed(list(enumerate(tape[["operation", "first", "second"]].tolist()))):
        if is_needed[index] and operation > Op.T:
            is_needed[[first, second]] = True
    new_index = np.maximum(np.cumsum(is_needed) - 1, 0)
    pruned: Records = tape[is_needed].copy()
    pruned["first"] = new_index[pruned["first"]]
    pruned["second"] = new_index[pruned["second"]]
    return pruned
