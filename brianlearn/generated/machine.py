"""Compile a graph to a function that goes through a group's neurons, a vector at a time."""

import itertools
import math
import threading
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

from llvmlite import binding, ir

from brianlearn.generated.expressions import Graph

#: Neurons to a vector. LLVM splits it where the processor's are narrower.
LANES = 8
_WORD, _DOUBLE = ir.IntType(64), ir.DoubleType()
_VECTOR, _WORDS = ir.VectorType(_DOUBLE, LANES), ir.VectorType(_WORD, LANES)
_BUILT_IN = {"sqrt": "sqrt", "abs": "fabs", "floor": "floor", "ceil": "ceil", "trunc": "trunc"}
_COMPARISONS = {"less": "<", "at_most": "<=", "equal": "=="}
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_NAMES, _LOCK = itertools.count(), threading.Lock()


class Place(NamedTuple):
    """A row of one of the arrays [row, neuron] whose addresses the function is given."""

    array: int
    row: int


def compiled(
    graph: Graph,
    loads: Mapping[int, Place],
    stores: Sequence[tuple[Place, int]],
    step: int,
    watched: int,
    ahead: Sequence[Place] = (),
) -> int:
    """The address of `f(addresses, width, step)`, which returns whether `watched` was ever not 0.

    It takes the nodes in `loads` from memory, and the node `step` from its argument. All rows are
    read before any is written. Those `ahead` are fetched into the cache for the next call.
    """
    name = f"generated_{next(_NAMES)}"
    module = ir.Module(name)
    signature = ir.FunctionType(_WORD, [_WORD.as_pointer(), _WORD, _WORD])
    function = ir.Function(module, signature, name)
    addresses, width, now = function.args
    entry, loop, end = (function.append_basic_block() for _ in range(3))
    build = ir.IRBuilder(entry)
    arrays = {
        k: build.inttoptr(build.load(build.gep(addresses, [_WORD(k)])), _DOUBLE.as_pointer())
        for k in sorted({place.array for place in [*loads.values(), *dict(stores), *ahead]})
    }
    values = {step: _repeated(build, build.sitofp(now, _DOUBLE))}
    build.branch(loop)

    build.position_at_end(loop)
    first, seen = build.phi(_WORD), build.phi(ir.IntType(LANES))

    def address(place: Place) -> Any:
        offset = build.add(build.mul(width, _WORD(place.row)), first)
        return build.bitcast(build.gep(arrays[place.array], [offset]), _VECTOR.as_pointer())

    for place in ahead:
        flags = [ir.IntType(32)(k) for k in (0, 2, 1)]  # to read, into the second level, as data
        start = build.bitcast(address(place), ir.IntType(8).as_pointer())
        _call(build, "llvm.prefetch.p0", start, *flags, returns=ir.VoidType())
    for node in graph.needed([watched, *(node for _, node in stores)], loads.__contains__):
        operation, arguments = graph.nodes[node]
        if node in loads:
            values[node] = build.load(address(loads[node]), align=8)
        elif operation == "number":
            values[node] = _constant(arguments[0])
        elif node != step:
            values[node] = _operate(build, operation, [values[k] for k in arguments])
    for place, node in stores:
        build.store(values[node], address(place), align=8)
    flags = build.fcmp_ordered("!=", values[watched], _constant(0))
    so_far, following = (
        build.or_(seen, build.bitcast(flags, seen.type)),
        build.add(first, _WORD(LANES)),
    )
    for phi, later in ((first, following), (seen, so_far)):
        phi.add_incoming(phi.type(0), entry)
        phi.add_incoming(later, loop)
    build.cbranch(build.icmp_signed("<", following, width), loop, end)
    build.position_at_end(end)
    build.ret(build.zext(so_far, _WORD))

    with _LOCK:
        engine = _engine()
        engine.add_module(binding.parse_assembly(str(module)))
        engine.finalize_object()
        return engine.get_function_address(name)


@cache
def _engine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_default_triple().create_target_machine(
        binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten(), opt=2, jit=True
    )
    return binding.create_mcjit_compiler(binding.parse_assembly(""), machine)


def _operate(build: Any, operation: str, values: list[Any]) -> Any:
    zero, one, x = _constant(0), _constant(1), values[0]
    if operation in _ARITHMETIC:
        return getattr(build, _ARITHMETIC[operation])(*values)
    if operation in _COMPARISONS:
        return build.select(build.fcmp_ordered(_COMPARISONS[operation], *values), one, zero)
    if operation == "select":
        return build.select(build.fcmp_unordered("!=", x, zero), *values[1:])
    if operation == "sign":
        below = build.select(build.fcmp_ordered("<", x, zero), _constant(-1), zero)
        return build.select(build.fcmp_ordered(">", x, zero), one, below)
    if operation in _BUILT_IN:
        return _call(build, f"llvm.{_BUILT_IN[operation]}.v{LANES}f64", x)
    if operation == "exp":
        return _exp(build, x)
    result = zero  # the C library does the rest, one neuron at a time
    for lane in map(_WORD, range(LANES)):
        own = [build.extract_element(each, lane) for each in values]
        result = build.insert_element(
            result, _call(build, operation.replace("arc", "a"), *own), lane
        )
    return result


def _exp(build: Any, x: Any) -> Any:
    """eˣ = 2ⁿ eʳ with |r| < 0.35, to about one unit in the last place. Below e⁻⁷⁰⁸ it is 0."""

    def fused(a: Any, b: Any, c: Any) -> Any:
        return _call(build, f"llvm.fmuladd.v{LANES}f64", a, b, c)

    rounder = _constant(1.5 * 2.0**52)  # adding it leaves the nearest integer in the lowest bits
    shifted = fused(x, _constant(1 / math.log(2)), rounder)
    whole, rest = build.fsub(shifted, rounder), x
    for part in (6.93147180369123816490e-01, 1.90821492927058770002e-10):  # of log 2
        rest = fused(whole, _constant(-part), rest)
    series = _constant(1 / math.factorial(13))
    for order in range(12, -1, -1):
        series = fused(series, rest, _constant(1 / math.factorial(order)))
    exponent = build.add(build.bitcast(shifted, _WORDS), _WORDS([1023] * LANES))
    result = build.fmul(series, build.bitcast(build.shl(exponent, _WORDS([52] * LANES)), _VECTOR))
    result = build.select(build.fcmp_ordered(">", x, _constant(709)), _constant(math.inf), result)
    return build.select(build.fcmp_ordered("<", x, _constant(-708)), _constant(0), result)


def _call(build: Any, name: str, *values: Any, returns: Any = None) -> Any:
    signature = ir.FunctionType(returns or values[0].type, [each.type for each in values])
    function = build.module.globals.get(name) or ir.Function(build.module, signature, name)
    return build.call(function, values)


def _constant(value: float) -> Any:
    return _VECTOR([float(value)] * LANES)


def _repeated(build: Any, value: Any) -> Any:
    single = build.insert_element(_constant(0), value, _WORD(0))
    return build.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), LANES)([0] * LANES))
