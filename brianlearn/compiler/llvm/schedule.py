"""The loop over time steps, which calls the operations whose clocks are due."""

from typing import Any, NamedTuple

from brianlearn.compiled.machine import perform, routine
from brianlearn.compiled.tracing import (
    DOUBLE,
    WORD,
    Array,
    Value,
    Variable,
    loop,
    minimum,
    repeat,
    when,
    where,
)
from brianlearn.compiler.operations import Control, Status

#: Clocks are due together if they differ by less than this share of the shorter step, as in Brian2.
_SAME_TIME = 1e-4


class Clocks(NamedTuple):
    """For each clock, the addresses of its arrays; 0 for a `dt` or `times` that it has not."""

    t: Any
    timestep: Any
    end: Any
    dt: Any
    times: Any
    due: Any  # whether it runs in this step
    number: Any


@routine
def run_steps(
    _: Value, control: Array, clocks: Clocks, calls: Array, owners: Array, count: Value
) -> None:
    """Go on from the operation at the control's position, or at −1 from a new step, until there is
    a status to report. `calls` has each one's address, or 0 for Python, and `owners` its clock."""

    def running() -> Value:
        return control[Control.STATUS].equals(Status.RUNNING)

    for _step in repeat(running):
        with when(control[Control.POSITION] < 0):
            _begin(control, clocks)
        for _operation in repeat(lambda: running() & (control[Control.POSITION] < count)):
            position = control[Control.POSITION]
            with when(clocks.due[owners[position]].differs(0)):
                with when(calls[position].equals(0)):
                    control[Control.STATUS] = Status.PYTHON
                with when(calls[position].differs(0)):
                    perform(Array(calls[position], WORD), control)
            control[Control.POSITION] = where(running(), position + 1, position)
        with when(running()):
            _advance(clocks)
            control[Control.TICK] += 1
            control[Control.POSITION] = -1


def _begin(control: Array, clocks: Clocks) -> None:
    def time(clock: Value) -> Value:
        return Array(clocks.t[clock], DOUBLE)[0]

    def step(clock: Value) -> Value:
        length = Variable(time(clock) * 0 + float("inf"))
        with when(clocks.dt[clock].differs(0)):
            length.set(Array(clocks.dt[clock], DOUBLE)[0])
        return length.rounded()

    first = Variable(0)
    for clock in loop(1, clocks.number):
        first.set(where(time(clock) < time(first), clock, first))
    for clock in loop(0, clocks.number):
        shorter = minimum(step(clock), step(first))
        margin = where(shorter < float("inf"), shorter * _SAME_TIME, 1e-14)
        clocks.due[clock] = where(time(clock) - time(first) < margin, clock * 0 + 1, 0)
    ended = Array(clocks.timestep[first], WORD)[0] >= Array(clocks.end[first], WORD)[0]
    paused = control[Control.TICK] >= control[Control.LAST_TICK]
    control[Control.CLOCK] = first
    control[Control.STATUS] = where(ended, Status.DONE, where(paused, first * 0 + Status.PAUSED, 0))
    control[Control.POSITION] = where(ended | paused, first * 0 - 1, 0)


def _advance(clocks: Clocks) -> None:
    for clock in loop(0, clocks.number):
        with when(clocks.due[clock].differs(0)):
            timestep, t = Array(clocks.timestep[clock], WORD), Array(clocks.t[clock], DOUBLE)
            timestep[0] += 1
            with when(clocks.dt[clock].differs(0)):
                t[0] = timestep[0].to(DOUBLE) * Array(clocks.dt[clock], DOUBLE)[0]
            with when(clocks.dt[clock].equals(0)):
                t[0] = Array(clocks.times[clock], DOUBLE)[timestep[0]]
