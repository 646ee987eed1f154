"""Take turns, and print the results."""

import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import cache
from multiprocessing import get_context
from typing import Any, TypeVar

Name = TypeVar("Name")
Way = Callable[[], float]


@contextmanager
def apart(make: Callable[..., Way], *arguments: Any, warming: bool = True) -> Iterator[Way]:
    """The way that `make` returns, in a process of its own, after another has filled the caches:
    by a round, or with no `warming` only by making it.

    Brian2 collects garbage in each `run()`. So whatever else a process holds slows it down, and
    what a compiler leaves behind does so several times over.
    """
    with ProcessPoolExecutor(1, get_context("spawn")) as first:
        first.submit(_round if warming else _make, make, *arguments).result()
    with ProcessPoolExecutor(1, get_context("spawn")) as second:
        yield lambda: second.submit(_round, make, *arguments).result()


def _make(*recipe: Any) -> None:
    _made(*recipe)


def _round(*recipe: Any) -> float:
    return _made(*recipe)()


@cache
def _made(make: Callable[..., Way], *arguments: Any) -> Way:
    return make(*arguments)


def best_of(ways: Mapping[Name, Way], rounds: int) -> dict[Name, float]:
    """Each way's least of several interleaved rounds, so that all meet the same machine."""
    found = [{name: way() for name, way in ways.items()} for _ in range(rounds)]
    return {name: min(each[name] for each in found) for name in ways}


def on_one_core() -> None:
    """Keep this process there. JAX starts its threads when it loads, so that must come later."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    else:
        print("This system cannot keep JAX to one core, so it may use more.\n")


def seconds_of(function: Callable[[], Any]) -> float:
    """Those of one call."""
    started = time.perf_counter()
    function()
    return time.perf_counter() - started


def table(header: list[str], rows: Iterable[list[str]]) -> None:
    """Print a Markdown table."""
    lines = [header, ["---"] + ["--:"] * (len(header) - 1), *rows]
    print("".join(f"| {' | '.join(line)} |\n" for line in lines), flush=True)
