"""What a forecast is."""

from trafficcli.distributions.base import Distribution
from trafficcli.distributions.bounds import Bounds
from trafficcli.distributions.forecast import Covariance, Forecast
from trafficcli.distributions.gaussian import Gaussian
from trafficcli.distributions.parametric import Beta, StudentT
from trafficcli.distributions.quantiles import Quantiles

__all__ = [
    "Beta",
    "Bounds",
    "Covariance",
    "Distribution",
    "Forecast",
    "Gaussian",
    "Quantiles",
    "StudentT",
]
