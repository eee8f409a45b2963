"""Dynamic time warping (DTW): the cheapest path through a matrix of costs.

    total[i, j] = min over the three steps of (total[cell before] + weight[step] * cost[i, j] + added cost[step])

librosa has this algorithm too. But importing its version compiles for 15 s the first time, and takes a second on every
later run.

After Sakoe and Chiba, "Dynamic programming algorithm optimization for spoken word recognition" (1978).
"""

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.jit import kernel

# These are the three steps by which a path can enter a cell.
_DIAGONAL, _FROM_LEFT, _FROM_ABOVE = range(3)


def warping_path(
    costs: np.ndarray, *, weights: ArrayLike = (1, 1, 1), added_costs: ArrayLike = (0, 0, 0), subsequence: bool = False
) -> np.ndarray:
    """Return the cheapest path through `costs`, as (cells, 2) pairs of row and column.

    Args:
        costs: The cost of each cell, as (rows, columns).
        weights: The factor on a cell's cost for a diagonal step, a step along a row, and a step down a column.
        added_costs: A fixed cost that is added for each of those three steps.
        subsequence: Whether the path may start anywhere in the first row and end anywhere in the last. Otherwise it
            runs from corner to corner.
    """
    rows, columns = costs.shape
    totals = np.full((rows + 1, columns + 1), np.inf)
    steps = np.zeros(costs.shape, np.int8)
    start_columns = columns if subsequence else 1
    totals[1, 1 : 1 + start_columns] = costs[0, :start_columns]
    _accumulate(
        np.ascontiguousarray(costs, np.float32), np.array(weights, float), np.array(added_costs, float), totals, steps
    )

    # Trace the steps back from the end of the path.
    row = rows - 1
    column = int(totals[-1, 1:].argmin()) if subsequence else columns - 1
    path = [(row, column)]
    while row > 0 or (column > 0 and not subsequence):
        step = steps.item(row, column)
        if step != _FROM_LEFT:
            row -= 1
        if step != _FROM_ABOVE:
            column -= 1
        path.append((row, column))
    return np.array(path[::-1])


@kernel
def _accumulate(
    costs: np.ndarray, weights: np.ndarray, added_costs: np.ndarray, totals: np.ndarray, steps: np.ndarray
) -> None:
    """Fill `totals` with the least cost of reaching each cell, and `steps` with the step that enters it.

    `totals` has a border of infinity above and to the left, so cell (i, j) is at `totals[i + 1, j + 1]`.
    """
    for row in range(costs.shape[0]):
        for column in range(costs.shape[1]):
            for step in range(3):
                from_row = row + 1 if step == _FROM_LEFT else row
                from_column = column + 1 if step == _FROM_ABOVE else column
                total = totals[from_row, from_column] + weights[step] * costs[row, column] + added_costs[step]
                if total < totals[row + 1, column + 1]:
                    totals[row + 1, column + 1] = total
                    steps[row, column] = step
