"""Searches that begin again from other points, until the best that they find is not in doubt."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from brianlearn.arrays import Floats
from brianlearn.errors import TrainingError
from brianlearn.fitting.evaluator import Evaluator
from brianlearn.fitting.learn import FEW
from brianlearn.fitting.problem import Problem, Stopped
from brianlearn.fitting.searches.descent import Descent, descend
from brianlearn.fitting.searches.evolution import Start, evolve, population_size
from brianlearn.fitting.searches.search import Search

_MOST_DESCENTS, _MOST_EVOLUTIONS = 24, 8
#: With more values than this, all workers share each start's runs instead of having a start each.
_MOST_SIDE_BY_SIDE = 15
#: A loss this far above its floor leaves much unexplained, and two starts may agree by chance.
_DOUBTFUL = 0.05


def descents(search: Search) -> None:
    """The result is that of one start after another, however many are under way at once."""
    evaluator, choice, workers = search.evaluator, search.choice, search.workers
    squares, few = choice.method == "least_squares", evaluator.space.size <= FEW
    points = _screened(search, 32)[:_MOST_DESCENTS] if few else [evaluator.space.start]
    width = workers.size if evaluator.space.size <= _MOST_SIDE_BY_SIDE else 1
    losses: list[float] = []
    for first in range(0, len(points), width):
        names = [f"descent {k}" for k in range(len(points))][first : first + width]
        begun = [
            Descent(
                point,
                search.journal.logs[n],
                search.generator(n),
                squares,
                choice.sloped,
                choice.pulls,
            )
            for n, point in zip(names, points[first:], strict=False)
        ]
        if width == 1:
            ended = [descend(evaluator, begun[0])]
        else:
            ended = workers.share(partial(_descend_each, trials=evaluator.trials), begun)
        search.journal.logs.update(zip(names, (each.log for each in ended), strict=True))
        whole = True
        for name, descent in zip(names, ended, strict=True):
            exact = descent.finished and not evaluator.problem.plan.draws
            search.offer(name, descent.point, descent.loss, exact)
            if whole := whole and descent.finished:
                losses.append(descent.loss)
                search.seen.append((descent.point, descent.loss))
                search.converged = _enough(search, losses, 0.001, 8)
                if search.converged:
                    return
        if not whole:
            raise Stopped
    search.converged = True


def _descend_each(
    problem: Problem, begun: Sequence[Descent], trials: Sequence[int]
) -> list[Descent]:
    return [descend(Evaluator(problem, trials), each) for each in begun]


def evolutions(search: Search) -> None:
    """Traces are first followed with a pull, and last by least squares in the sloped values."""
    evaluator, choice, space = search.evaluator, search.choice, search.evaluator.space
    size, noisy = population_size(evaluator, space.size), evaluator.problem.plan.draws
    everything, losses = np.ones(space.size, bool), list[float]()
    points = _screened(search, 3 * size) if space.size <= FEW else [space.start]
    for number in range(_MOST_EVOLUTIONS):
        name = f"evolution {number}"
        log, rng = search.journal.logs[name], search.generator(name)
        point, spread = points[number % len(points)], 0.25 if space.size <= FEW else 0.1
        descent = Descent(point, log, rng, True, choice.sloped, (), searches=False)
        for pull in (*choice.pulls[1:], 0):
            start = Start(point, everything, spread, size, pull, gain=0.03)
            start = start if pull else start._replace(floor=search.floor, gain=0.003)
            for generation in evolve(evaluator, log, rng, start):
                point, loss = generation.best, generation.loss
                search.offer(name, point, loss, exact=not pull and not noisy)
                if not pull and not noisy:
                    search.seen += zip(generation.points, generation.losses, strict=True)
            spread = max(0.02, float(np.median(generation.points.std(axis=0))))
        if choice.smooth_squares and choice.sloped.any() and not noisy:
            descent = descend(evaluator, descent._replace(point=point))
            if descent.loss < loss:
                search.offer(name, descent.point, loss := descent.loss, exact=True)
            if not descent.finished:
                raise Stopped
        losses.append(loss)
        search.converged = True
        if _enough(search, losses, 0.01, 4):
            return


def _screened(search: Search, count: int) -> list[Floats]:
    """The network's own values and others from all over their ranges, the best first."""
    evaluator, pull = search.evaluator, max(search.choice.pulls, default=0)
    space = evaluator.space
    points = np.vstack([space.start, space.scattered(count - 1, search.generator("screen"))])
    losses = search.journal.logs["screen"].answer(points, lambda: evaluator.losses(points, pull))
    if losses.min() == math.inf:
        raise TrainingError(
            f"The loss is not finite at the network's own values, nor at {count - 1} others. Check "
            "that the network runs in Brian2, and that no variable is left at 0 which the "
            "equations divide by. Otherwise use a shorter time step, or narrower bounds."
        )
    order = [k for k in np.argsort(losses, kind="stable") if losses[k] < math.inf]
    search.offer("screen", points[order[0]], losses[order[0]], exact=False)
    return list(points[order])


def _enough(search: Search, losses: list[float], share: float, fewest_in_doubt: int) -> bool:
    if (lowest := min(losses)) <= search.floor:
        return True
    weight = sum(loss.weight for loss in search.evaluator.problem.losses)
    doubtful = not lowest - max(search.floor, 0) < _DOUBTFUL * weight
    return search.agree(losses, share) and len(losses) >= (fewest_in_doubt if doubtful else 2)
