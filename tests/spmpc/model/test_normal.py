"""Normal noise cut at an ellipsoid, against samples of the uncut noise."""

import numpy as np
import pytest
import scipy

from spmpc import InputError, Normal
from spmpc.model.losses import PowerLoss
from spmpc.model.tightening import expected_loss


@pytest.mark.parametrize(("dim", "rank"), [(1, 1), (2, 2), (3, 2), (4, 4)])
def test_the_law_is_that_of_normal_samples_within_the_cut(dim, rank):
    rng = np.random.default_rng(dim)
    root, mean, direction = rng.normal(size=(dim, rank)), *rng.normal(size=(2, dim))
    law, z = Normal(root @ root.T, 0.2, mean), rng.normal(size=(400_000, rank))
    inside = np.linalg.norm(z, axis=1) <= law.radius
    assert 1 - inside.mean() == pytest.approx(0.2, abs=0.003)
    w = mean + z @ root.T
    assert np.array_equal(law.beyond_cut(np.eye(dim), w.T) <= 0, inside)
    seen, drawn = w[inside] @ direction, law.sample(20_000, 0) @ direction
    assert scipy.stats.ks_2samp(seen, drawn).pvalue > 1e-3
    top = law.support(direction[None])[0]
    assert top - 0.03 * np.ptp(seen) < seen.max() <= top <= law.region.support(direction) + 1e-9
    mu = -np.quantile(seen, [0.1, 0.5, 0.95])
    chances = expected_loss(PowerLoss(0), law, direction)(mu)
    assert chances == pytest.approx([0.9, 0.5, 0.05], abs=0.004)


def test_the_tightening_of_one_component_errs_low_by_a_thousandth():
    law = Normal(4.0, risk=1e-3)
    exact = -2 * scipy.stats.truncnorm(-law.radius, law.radius).ppf(0.8)
    q = expected_loss(PowerLoss(0), law, np.ones(1)).tightening(np.array([0.2]))[0]
    assert exact - 1e-3 * 4 * law.radius <= q <= exact


@pytest.mark.parametrize(
    ("covariance", "risk", "words"),
    [
        ([[1, 2], [2, 1]], 0.1, "positive semidefinite, but has the eigenvalue -1"),
        ([[1e-12, 0], [0, -1e-20]], 0.1, "positive semidefinite"),
        ([[1, 0.5], [0, 1]], 0.1, "symmetric"),
        ([1, 1], 0.1, "a number or a matrix"),
        (0, 0.1, "covariance is zero"),
        (1, -0.1, "risk must be"),
        (1, 1e-20, "or 0 for no cut"),
    ],
)
def test_bad_arguments_are_named(covariance, risk, words):
    with pytest.raises(InputError, match=words):
        Normal(covariance, risk)
