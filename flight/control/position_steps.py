"""The two places where a drone may be, once its source has stepped.

Either side of a lasting step may be the true one. The filter keeps both clear. The position from before the step comes
first, since it has been kept clear all along, and the drone has felt no jump. The one after the step is pushed out of
a margin only the way that it came. It may lie beyond the middle of an obstacle, and the nearest way out would then lead
the drone through it.
"""

import math

from msgspec.structs import replace

from cfsafe.flight.geometry.terms import BarrierTerms
from cfsafe.flight.records import FilterInput
from cfsafe.flight.vectors import ZERO, Vec3, dot, subtract

_LEAST_COSINE = 0.2  # between a way out and the way back, for the one to count as the other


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


def after_step_terms(barriers: list[BarrierTerms], step: Vec3, buffer: float) -> list[BarrierTerms]:
    """The barriers of the position after the steps, with a lower rank.

    One whose margin that position has entered is left out, unless the way out of it leads back against the step.
    """
    against_step = -_LEAST_COSINE * math.hypot(*step)
    kept = [terms for terms in barriers if terms.value > -buffer or dot(terms.normal, step) < against_step]
    return [terms._replace(is_worst_case=True) for terms in kept]
