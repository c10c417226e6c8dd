"""Columns of numbers and of expressions, and the way from the one to the other."""

from collections.abc import Iterable

import casadi as ca
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def column(expressions: Iterable[ca.SX]) -> ca.SX:
    """A dense SX column, also when it is empty."""
    return ca.densify(ca.vertcat(ca.SX(0, 1), *expressions))


def evaluate_columns(function: ca.Function, *arguments: Array) -> list[Array]:
    """Each argument has a column for each case; each result has the shape (case, row, column).

    It works in NumPy's own memory, because converting CasADi's matrices is slower than most
    functions are.
    """
    count = arguments[0].shape[1]
    buffer, run = function.map(count).buffer()
    inputs = [np.ascontiguousarray(argument.T, dtype=float) for argument in arguments]
    nonzeros = [np.zeros((count, function.nnz_out(i))) for i in range(function.n_out())]
    for arrays, attach in ((inputs, buffer.set_arg), (nonzeros, buffer.set_res)):
        for i, array in enumerate(arrays):
            if array.size:
                attach(i, array.reshape(-1).data)
    run()
    results = [np.zeros((count, *function.size_out(i))) for i in range(function.n_out())]
    for i, (result, found) in enumerate(zip(results, nonzeros, strict=True)):
        result[:, *function.sparsity_out(i).get_triplet()] = found
    return results


def pattern_of(sparsity: ca.Sparsity) -> np.ndarray:
    pattern = np.zeros(sparsity.shape, dtype=bool)
    rows, columns = sparsity.get_triplet()
    pattern[rows, columns] = True
    return pattern
