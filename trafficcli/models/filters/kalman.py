"""Earlier manuals name this place, and type checkers cannot see the table in `_moved`."""

from trafficcli.models.kalman.model import KalmanFilter as KalmanFilter
