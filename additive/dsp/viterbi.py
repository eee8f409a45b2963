"""The Viterbi algorithm finds the path through a table of scores that has the highest total, less its transition costs.

See Forney, "The Viterbi algorithm" (1973).
"""

import numpy as np

from ..runtime.jit import kernel

# No best path contains a transition that costs this much.
_PROHIBITIVE_COST = 1e9


def best_path(
    scores: np.ndarray, *, step_cost: float = 0.0, max_steps: int = 0, jump_cost: float = _PROHIBITIVE_COST
) -> np.ndarray:
    """Return the state of each frame on the best path through `scores`, which is (frames, states).

    A transition over d states costs `step_cost * d` if d is at most `max_steps`. Any transition can be made for the
    flat `jump_cost` instead.
    """
    frames, states = scores.shape
    totals = np.empty((frames + 1, states + 2 * max_steps))
    path = np.empty(frames, np.int64)
    _decode(np.ascontiguousarray(scores, np.float32), float(step_cost), max_steps, float(jump_cost), totals, path)
    return path


@kernel
def _decode(
    scores: np.ndarray, step_cost: float, max_steps: int, jump_cost: float, totals: np.ndarray, path: np.ndarray
) -> None:
    """Fill `path` with the best state of each frame.

    `totals` is scratch space. `totals[f + 1, max_steps + s]` becomes the best total of any path that reaches state s in
    frame f. The `max_steps` columns on each side are padding.
    """
    frames, states = scores.shape
    for s in range(totals.shape[1]):
        totals[0, s] = 0.0

    # The forward pass finds the best total of each state.
    for f in range(frames):
        previous, current = totals[f], totals[f + 1, max_steps:]
        best_previous = -np.inf
        for s in range(states):
            best_previous = max(best_previous, previous[max_steps + s])
        for s in range(max_steps):
            previous[s] = previous[max_steps + states + s] = -np.inf
        for s in range(states):
            current[s] = best_previous - jump_cost
        for shift in range(2 * max_steps + 1):
            shifted, cost = previous[shift:], step_cost * abs(shift - max_steps)
            for s in range(states):
                current[s] = max(current[s], shifted[s] - cost)
        for s in range(states):
            current[s] += scores[f, s]

    # The backward pass picks, in each frame, the state that leads best to the one picked in the next frame.
    state = -1
    for f in range(frames - 1, -1, -1):
        next_state, best = state, -np.inf
        for s in range(states):
            distance = abs(s - next_state)
            if next_state < 0:  # This is the last frame, so no transition follows.
                cost = 0.0
            elif distance <= max_steps:
                cost = min(step_cost * distance, jump_cost)
            else:
                cost = jump_cost
            total = totals[f + 1, max_steps + s] - cost
            if total > best:
                state, best = s, total
        path[f] = state
