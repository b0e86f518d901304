import numpy as np
import pytest
from scipy import stats

from tests.helpers import QUICK
from trafficcli.models.blend import best_shares

LEVELS = np.array([0.025, 0.25, 0.5, 0.75, 0.975])


def test_the_weights_that_made_the_truth_are_recovered():
    rng = np.random.default_rng(0)
    means = rng.normal(0, 3, (3, 5000))
    truth = rng.normal(np.array([0.7, 0.3, 0]) @ means)
    truth[::10] = np.nan
    shares = best_shares(means[..., None] + stats.norm.ppf(LEVELS), truth, LEVELS)
    assert shares == pytest.approx([0.7, 0.3, 0], abs=0.02)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["model.pool.gbdt=null", "model.pool.mlp=null"], "model.pool is empty"),
        (["+model.pool.mlp.head=interval"], "model.pool.mlp gives no quantiles"),
    ],
)
def test_a_pool_that_cannot_be_blended_is_refused(traffic, words, message):
    assert message in traffic("train", "model=blend", *words, *QUICK, status=2)
