import numpy as np
import pytest
from scipy import stats

from tests.support.helpers import QUICK, daytime_corridor, fit_data
from trafficcli.models.blend import Blend, best_shares
from trafficcli.training.settings import FitOptions, Training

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
        ([f"model.pool.{name}=null" for name in Blend().pool], "model.pool is empty"),
        (["model.pool.mlp.used=true", "+model.pool.mlp.head=interval"], "mlp gives no quantiles"),
        (["model.pool.astgcn.training.epochs=0"], "model.pool.astgcn.training.epochs=0 is not"),
        (["model.pool.astgcn.training=3"], "must hold keys of training"),
    ],
)
def test_a_pool_that_cannot_be_blended_is_refused(traffic, words, message):
    assert message in traffic("train", "model=blend", *words, *QUICK, status=2)


def test_an_entry_may_train_for_less_long_than_the_run_but_not_for_longer():
    mlp = {**Blend().pool["mlp"], "hidden": 4, "members": 1, "used": True}
    changes = {"short": {"epochs": 1, "learning_rate": 0.05}, "long": {"epochs": 9}}
    pool = {name: {**mlp, "training": own} for name, own in changes.items()}
    options = FitOptions(Training(epochs=2, batches_per_epoch=1, learning_rate=0.01))
    weights = Blend(pool=pool).fit(fit_data(daytime_corridor()), options).weights
    assert weights["0.history.learning_rate"].tolist() == [0.05]
    assert weights["1.history.learning_rate"].tolist() == [0.01, 0.01]
