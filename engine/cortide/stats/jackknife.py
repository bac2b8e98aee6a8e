"""Errors of a mixed model's coefficients that rest on the scatter between groups alone."""

import numpy as np


def group_errors(
    outcome: np.ndarray,
    fixed: np.ndarray,
    random: np.ndarray,
    groups: np.ndarray,
    ratio: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Standard errors and degrees of freedom, by leaving out one group at a time.

    They hold whatever the true random effects are, so a slope that the formula lacks does no harm.
    ``ratio`` is the random effects' covariance over the residual variance. In a balanced design
    this is the t test of the groups' own slopes.
    """
    both, products = np.column_stack([fixed, outcome]), []
    for group in np.unique(groups):
        x, z = both[groups == group], random[groups == group]
        shrinkage = ratio @ np.linalg.inv(np.eye(len(ratio)) + z.T @ z @ ratio)
        products.append(x.T @ x - x.T @ z @ shrinkage @ z.T @ x)  # x' V^-1 x, by Woodbury
    information, scores = np.array(products)[:, :-1, :-1], np.array(products)[:, :-1, -1:]
    inverse, n = np.linalg.inv(information.sum(axis=0)), len(products)
    without = np.linalg.pinv(information.sum(axis=0) - information) @ (scores.sum(axis=0) - scores)
    moves = (without - inverse @ scores.sum(axis=0))[:, :, 0]
    shares = np.einsum("ij,gjk,ki->gi", inverse, information, inverse)
    df = shares.sum(axis=0) ** 2 / (shares**2).sum(axis=0) - 1  # Satterthwaite's
    return np.sqrt((n - 1) / n * (moves**2).sum(axis=0)), np.maximum(df, 1)
