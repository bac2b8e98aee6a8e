import numpy as np
import pytest
from picard import picard
from threadpoolctl import threadpool_limits

from cortide.components.infomax import infomax


@pytest.fixture
def mixture(rng):
    """Whitened, of peaked and flat sources; and the matrix from the sources to it."""
    sources = np.vstack([rng.laplace(size=(7, 20_000)), rng.uniform(-2, 2, (3, 20_000))])
    mixing = rng.standard_normal((10, 10))
    samples = mixing @ (sources - sources.mean(axis=1, keepdims=True))
    whitener = np.linalg.inv(np.linalg.cholesky(np.cov(samples)))
    return whitener @ samples, whitener @ mixing


def test_it_finds_the_sources_and_python_picards_optimum(mixture):
    samples, mixing = mixture
    unmixing, converged = infomax(samples, 0, 200)
    assert converged
    shares = np.sort(np.abs(unmixing @ mixing), axis=1)
    assert (shares[:, -2] < 0.05 * shares[:, -1]).all()
    theirs = picard(samples, ortho=False, extended=True, whiten=False, random_state=0, tol=1e-8)[1]
    matched = np.abs(unmixing @ np.linalg.inv(theirs))
    np.testing.assert_allclose(matched[matched.argmax(axis=0)], np.eye(10), atol=1e-4)


def test_threads_change_no_digit_and_too_few_steps_are_told(mixture):
    found = []
    for count in (1, 2):
        with threadpool_limits(count):
            found.append(infomax(mixture[0], 1, 5))
    np.testing.assert_array_equal(found[0][0], found[1][0])
    assert not found[0][1]
