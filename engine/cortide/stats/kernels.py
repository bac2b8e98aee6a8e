"""Compiled inner loops of the permutation tests.

A tail is 0 for both signs, 1 for positive and -1 for negative. Neighbours come as the rows of a
sparse matrix, and places of opposite sign never join.
"""

import numpy as np

from cortide_forward.compiled import kernel, vector_kernel


@vector_kernel
def count_exceedances(
    scores: np.ndarray, observed: np.ndarray, tail: int, counts: np.ndarray
) -> None:
    """Add to each place's count the rows that reach its observed score."""
    for row in scores:
        for i in range(len(row)):
            value = abs(row[i]) if tail == 0 else tail * row[i]
            counts[i] += value >= observed[i]


@kernel
def find_clusters(
    scores: np.ndarray,
    threshold: float,
    df: float,
    tail: int,
    starts: np.ndarray,
    neighbours: np.ndarray,
    labels: np.ndarray,
    masses: np.ndarray,
) -> int:
    """Fill in labels (-1 outside clusters) and signed masses, and return how many there are.

    With df above 0 the scores are correlations, and their t values are summed.
    """
    high, low = threshold if tail >= 0 else np.inf, -threshold if tail <= 0 else -np.inf
    for i in range(len(scores)):
        labels[i] = -1 - (scores[i] > high) - 2 * (scores[i] < low)
    stack, count = np.empty(len(scores), np.int32), 0
    for seed in range(len(scores)):
        waiting = labels[seed]  # -2 or -3, by sign
        if waiting >= -1:
            continue
        labels[seed], stack[0], height, mass = count, seed, 1, 0.0
        while height:
            height -= 1
            place = stack[height]
            r = scores[place]
            mass += r * np.sqrt(df / max(1 - r * r, 1e-16)) if df else r
            for j in range(starts[place], starts[place + 1]):
                if labels[neighbours[j]] == waiting:
                    labels[neighbours[j]], stack[height] = count, neighbours[j]
                    height += 1
        masses[count] = mass
        count += 1
    return count


@kernel
def largest_masses(
    scores: np.ndarray,
    threshold: float,
    df: float,
    tail: int,
    starts: np.ndarray,
    neighbours: np.ndarray,
) -> np.ndarray:
    labels, masses = np.empty(scores.shape[1], np.int32), np.empty(scores.shape[1])
    largest = np.zeros(len(scores))
    for row in range(len(scores)):
        count = find_clusters(scores[row], threshold, df, tail, starts, neighbours, labels, masses)
        for cluster in range(count):
            largest[row] = max(largest[row], abs(masses[cluster]))
    return largest


@kernel
def enhance(
    levels: np.ndarray,
    signs: np.ndarray,
    order: np.ndarray,
    extent_powers: np.ndarray,
    starts: np.ndarray,
    neighbours: np.ndarray,
) -> np.ndarray:
    """TFCE's integral, exactly, in one sweep from the highest place down.

    ``levels`` is the integral of h^H up to each place's height, and ``order`` sorts it. Between
    two joins a cluster's extent is constant, so that stretch is its extent^E times a difference
    of levels. Each place then collects the stretches of the clusters that it went on to be in.
    """
    n = len(levels)
    root, size, newest = np.empty(n, np.int32), np.ones(n, np.int32), np.empty(n, np.int32)
    parent, stretch, seen = np.full(n, -1, np.int32), np.zeros(n), np.zeros(n, np.int8)
    first = n
    while first > 0 and levels[order[first - 1]] > 0:
        first -= 1
        place = order[first]
        own = root[place] = newest[place] = place
        for j in range(starts[place], starts[place + 1]):
            other = neighbours[j]
            if seen[other] != signs[place]:
                continue
            while root[other] != other:
                root[other] = root[root[other]]
                other = root[other]
            if other != own:
                last = newest[other]
                parent[last] = place
                stretch[last] = extent_powers[size[other]] * (levels[last] - levels[place])
                if size[other] > size[own]:
                    own, other = other, own
                root[other], newest[own] = own, place
                size[own] += size[other]
        seen[place] = signs[place]
    for place in order[first:]:
        if parent[place] >= 0:
            stretch[place] += stretch[parent[place]]
        else:
            top = place
            while root[top] != top:
                top = root[top]
            stretch[place] = extent_powers[size[top]] * levels[place]
    return stretch
