"""SuiteSparse:GraphBLAS, which counts triangles by a masked product of sparse matrices."""

from functools import partial

import graphblas as gb
import numpy as np

from ..answers import WrongAnswer
from ..graphs import Edges
from ..timing import THREADS, Timing, best_of, timed


def triangular(edges: Edges) -> tuple[gb.Matrix, gb.Matrix]:
    """L and U: the lower and the upper half of the adjacency matrix of the ascending edges.

    The vertices are numbered by falling degree, which keeps the rows of L short.
    """
    ascending = edges[edges[:, 0] < edges[:, 1]]
    degrees = np.bincount(ascending.ravel())
    numbers = np.empty_like(degrees)
    numbers[np.argsort(-degrees, kind="stable")] = np.arange(len(degrees))
    a, b = numbers[ascending].T
    size = np.count_nonzero(degrees)
    lower = gb.Matrix.from_coo(np.maximum(a, b), np.minimum(a, b), True, nrows=size, ncols=size)
    return lower.wait(), lower.T.new().wait()


def masked_sum(lower: gb.Matrix, right: gb.Matrix) -> int:
    """The sum of `lower @ right`, where `lower` has an entry."""
    product = gb.semiring.plus_pair[int](lower @ right).new(mask=lower.S)
    return int(product.reduce_scalar(gb.monoid.plus, allow_empty=False).value)


def time_triangles(edges: Edges) -> tuple[Timing, float]:
    """The fastest of three ways to count them, and apart from it the seconds to build L and U.

    L·L adds up rows. L·Uᵀ, which is LAGraph's default, and L·Lᵀ take dot products.
    """
    gb.ss.config["nthreads"] = THREADS
    (lower, upper), building = timed(partial(triangular, edges))
    timings = [best_of(partial(masked_sum, lower, right)) for right in (lower, upper.T, lower.T)]
    if len({timing.answer for timing in timings}) > 1:
        raise WrongAnswer(f"GraphBLAS's products disagree: {timings}")
    return min(timings, key=lambda timing: timing.seconds), building
