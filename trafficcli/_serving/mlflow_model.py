"""A run's `model/` folder in use as an MLflow model."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from trafficcli.errors import UserError
from trafficcli.runs.trained import TrainedModel


@dataclass(frozen=True)
class Served:
    model: TrainedModel

    def predict(self, data: Any, params: Any = None) -> pd.DataFrame:
        from mlflow.exceptions import MlflowException

        try:
            # Always a table: a request must not be able to name a file on the server.
            table = self.model.forecast(pd.DataFrame(data))
        except (UserError, ValueError) as error:
            raise MlflowException.invalid_parameter_value(str(error)) from None
        for name in table.columns.intersection(["time", "time_utc"]):
            table[name] = table[name].map(pd.Timestamp.isoformat)
        # Clients expect a list of rows, so the first row carries the notices of all.
        table["notices"] = [table.attrs["notices"], *[None] * (len(table) - 1)]
        return table.astype(object).where(table.notna(), None)


def _load_pyfunc(path: str) -> Served:
    """MLflow calls this by name."""
    return Served(TrainedModel.load(Path(path)))
