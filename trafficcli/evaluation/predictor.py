"""Earlier manuals name this place, and type checkers cannot see the table in `_moved`."""

from trafficcli.calibration.predictor import Predictor as Predictor
