from pathlib import Path

import numpy as np
import pytest
import scoringrules
import torch
from scipy import integrate, optimize, stats

from tests.support.helpers import QUICK, TASK
from trafficcli.distributions import Beta, Forecast, Gaussian, StudentT
from trafficcli.distributions.mixture import mix
from trafficcli.distributions.quantiles import quantile_levels
from trafficcli.models.members import MemberFit
from trafficcli.models.networks.heads import HEADS, Frame
from trafficcli.runs.folder import RunFolder


def point(*values):
    return (np.full((1, 1, 1), value, float) for value in values)


MEMBERS = {
    "beta": [
        (Beta(*point(a, b, 130)), stats.beta(a, b, scale=130))
        for a, b in [(60, 15), (9, 6), (30, 12)]
    ],
    "gaussian": [
        (Gaussian(*point(m, s)), stats.norm(m, s)) for m, s in [(80, 3), (84, 5), (70, 4)]
    ],
    "t": [(StudentT(*point(m, 3, v)), stats.t(v, m, 3)) for m, v in [(80, 8), (83, 6)]],
}


@pytest.mark.parametrize("family", ["beta", "t"])
def test_a_distribution_agrees_with_scipy_and_scoringrules(family):
    (ours, theirs), (y,) = MEMBERS[family][0], point(91)
    found = [ours.quantile(0.1), ours.cdf(y), ours.log_density(y), *ours.moments()]
    expected = [theirs.ppf(0.1), theirs.cdf(91), theirs.logpdf(91), theirs.mean(), theirs.var()]
    np.testing.assert_allclose(np.ravel(found), expected)
    crps = (
        scoringrules.crps_beta(91.0, 60, 15, 0, 130)
        if family == "beta"
        else scoringrules.crps_t(91.0, 8, 80, 3)
    )
    assert ours.crps(y).item() == pytest.approx(crps)


@pytest.mark.parametrize("family", MEMBERS)
def test_the_mixture_and_both_splits_equal_their_integrals(family):
    ours, theirs = zip(*MEMBERS[family], strict=True)
    forecast = mix(
        [Forecast(member.moments()[0], member) for member in ours], quantile_levels(0.025)
    )
    x = np.linspace(-100, 260, 200_001)
    density = np.mean([member.pdf(x) for member in theirs], axis=0) + 1e-300

    def cdf(y):
        return np.mean([member.cdf(y) for member in theirs], axis=0)

    found = {name: column.item() for name, column in forecast.columns.items()}
    variance = integrate.trapezoid((x - forecast.mean.item()) ** 2 * density, x)
    entropy = -integrate.trapezoid(density * np.log(density), x)
    assert found["aleatoric_variance"] + found["epistemic_variance"] == pytest.approx(
        variance, rel=1e-4
    )
    assert found["aleatoric_entropy"] + found["epistemic_entropy"] == pytest.approx(
        entropy, abs=0.01
    )
    assert found["aleatoric_entropy"] == pytest.approx(
        np.mean([m.entropy() for m in theirs]), abs=0.01
    )
    for level in (0.025, 0.5, 0.975):
        exact = optimize.brentq(lambda y, level=level: cdf(y) - level, 0, 130)
        assert forecast.distribution.quantile(level).item() == pytest.approx(
            exact, abs=0.03 * variance**0.5
        )
    (y,) = point(75)
    assert forecast.distribution.cdf(y).item() == pytest.approx(cdf(75))
    assert forecast.distribution.crps(y).item() == pytest.approx(
        integrate.trapezoid((cdf(x) - (x >= 75)) ** 2, x), rel=0.02
    )


def test_epistemic_entropy_runs_from_none_to_log_k():
    def epistemic(*means):
        members = [Gaussian(*point(mean, 1)) for mean in means]
        return (
            mix([Forecast(m.location, m) for m in members], quantile_levels(0.025))
            .columns["epistemic_entropy"]
            .item()
        )

    assert epistemic(5, 5, 5) == pytest.approx(0, abs=1e-5)
    assert epistemic(0, 30, 60) == pytest.approx(np.log(3), abs=1e-3)


def fitted_head(name, sample, steps=300):
    """The head's best forecast for a sample in km/h, without any network."""
    head = HEADS[name](TASK, np.array([60.0]), np.array([30.0]), np.array([120.0]))
    truth = torch.tensor((sample - 60) / 30, dtype=torch.float32).view(-1, 1, 1, 1)
    frame = Frame(*(torch.full((1, 1, 1), value) for value in (0.0, -2.0, 2.0)))
    outputs = torch.zeros(1, 1, 1, head.size, requires_grad=True)
    optimiser = torch.optim.Adam([outputs], 0.1)
    for step in range(steps):
        optimiser.param_groups[0]["lr"] = 0.15 * (1 - step / steps)
        optimiser.zero_grad()
        head.loss(outputs.expand(len(truth), -1, -1, -1), frame, truth).backward()
        optimiser.step()
    return head.forecast(head.summarise(head.parameters(outputs, frame)).detach().numpy())


@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("beta", stats.beta(12, 4, scale=120)),
        ("inverse_gamma", stats.t(4, 70, 5)),
        ("published_inverse_gamma", stats.invgamma(30, scale=1500)),
        ("gaussian", stats.norm(50, 8)),
    ],
)
def test_a_head_recovers_its_own_family(name, source):
    forecast = fitted_head(name, source.ppf((np.arange(2000) + 0.5) / 2000))
    for level in (0.025, 0.5, 0.975):
        assert forecast.distribution.quantile(level).item() == pytest.approx(
            source.ppf(level), abs=0.3
        )


def test_the_mae_head_is_the_masked_mae_in_the_datas_units():
    scale, rng = np.array([10.0, 50.0]), np.random.default_rng(0)
    head = HEADS["mae"](TASK, np.zeros(2), scale, np.full(2, 500.0))
    outputs, truth = torch.tensor(rng.normal(size=(2, 4, 3, 2, 1)))
    truth[0, 1, 1] = torch.nan
    anchor, weight = torch.tensor(rng.normal(size=(4, 1, 2))), torch.tensor(scale / scale.mean())
    loss = head.loss(outputs, Frame(anchor, anchor, anchor, weight), truth)
    errors = scale * (anchor + outputs[..., 0] - truth[..., 0]).numpy()
    assert scale.mean() * loss.item() == pytest.approx(np.nanmean(np.abs(errors)))


def test_the_histogram_head_keeps_two_modes_apart():
    rng = np.random.default_rng(0)
    sample = np.r_[rng.normal(30, 5, 400), rng.normal(95, 5, 600)]
    distribution = fitted_head("histogram", sample).distribution
    for level in (0.1, 0.3, 0.5, 0.9):
        assert distribution.quantile(level).item() == pytest.approx(
            np.quantile(sample, level), abs=4
        )


def test_members_resume_one_by_one_and_in_parallel_give_the_same(traffic, monkeypatch):
    train = ["train", "model=gru_kf", "model.members=3", *QUICK]
    traffic(*train, "output=parallel", "jobs=2")
    fit, calls = MemberFit.__call__, []

    def interrupted(task):
        calls.append(task.folder.name)
        if len(calls) == 2:
            raise KeyboardInterrupt
        fit(task)

    monkeypatch.setattr(MemberFit, "__call__", interrupted)
    traffic(*train, "output=run", status=130)
    traffic("train", "resume=run")
    assert calls == ["member_0", "member_1", "member_1", "member_2"]
    assert RunFolder(Path("run")).metrics == RunFolder(Path("parallel")).metrics
