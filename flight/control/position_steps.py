"""The two places where a drone may be, once its source has stepped.

Either side of a lasting step may be the true one. The filter keeps both clear. The position from before the step comes
first, since it has been kept clear all along, and the drone has felt no jump. The one after the step is never pushed
out of a margin: it may lie beyond the middle of an obstacle, from where the way out would lead the drone through it.
The supervisor lands the drone instead.
"""

import math

from msgspec.structs import replace

from cfsafe.flight.geometry.terms import BarrierTerms
from cfsafe.flight.records import FilterInput
from cfsafe.flight.vectors import ZERO, subtract


def has_stepped(state: FilterInput) -> bool:
    """Whether the position of this drone has stepped, or that of another."""
    return state.step != ZERO or any(other.step != ZERO for other in state.neighbours)


def before_steps(state: FilterInput) -> FilterInput:
    """The state with each drone where it would be without its steps. The buffers still cover either side."""
    neighbours = [replace(other, position=subtract(other.position, other.step)) for other in state.neighbours]
    return replace(state, position=subtract(state.position, state.step), neighbours=tuple(neighbours))


def without_step_buffers(state: FilterInput) -> FilterInput:
    """The state with the length of each drone's steps taken out of its buffer, for judging one side alone."""
    neighbours = [replace(other, buffer=other.buffer - math.hypot(*other.step)) for other in state.neighbours]
    extra_buffer = max(state.extra_buffer - math.hypot(*state.step), 0.0)
    return replace(state, extra_buffer=extra_buffer, neighbours=tuple(neighbours))


def after_step_terms(barriers: list[BarrierTerms], buffer: float) -> list[BarrierTerms]:
    """Those barriers of the position after the steps whose margins it has not entered, with a lower rank."""
    return [terms._replace(is_worst_case=True) for terms in barriers if terms.value > -buffer]
