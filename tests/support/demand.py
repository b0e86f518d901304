"""Simulated counts with two peaks on working days, and quick runs on them."""

import numpy as np
import pandas as pd

import trafficcli

QUIET = {"mlflow.enabled": False, "report": False}


def demand(times, holidays=()):
    """Relative to the morning peak, by the local clock."""
    hour = times.hour + times.minute / 60
    peaks = np.exp(-((hour - 8) ** 2) / 2) + 0.8 * np.exp(-((hour - 17) ** 2) / 3)
    day = 0.35 * np.exp(-((hour - 13) ** 2) / 20)
    is_free = (times.day_of_week >= 5) | pd.Index(times.date).isin(holidays)
    return np.asarray(0.02 + day + peaks * ~is_free)


def counts(days=42, sizes=(300, 200, 250), start="2024-01-01", step="1h", seed=0, **more):
    """A wide table of Poisson counts. more: `tz` of the times, and `holidays`."""
    periods = days * (pd.Timedelta(days=1) // pd.Timedelta(step))
    times = pd.date_range(start, periods=periods, freq=step, tz=more.pop("tz", None), name="time")
    rates = demand(times, **more)[:, None] * sizes
    values = np.random.default_rng(seed).poisson(rates).astype(float)
    return pd.DataFrame(values, times, list("abcdefgh"[: len(sizes)]))


def long(table):
    return table.rename_axis(columns="sensor").stack().rename("flow").reset_index()


def trained(table, model="kf", overrides=None, **arguments):
    settings = QUIET | (overrides or {})
    return trafficcli.train(
        table, model, target="flow", overrides=settings, progress=False, **arguments
    )


def covered(forecasts):
    return forecasts["truth"].between(forecasts["lower"], forecasts["upper"])
