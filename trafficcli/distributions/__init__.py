"""What a forecast is."""

from trafficcli.distributions.base import Distribution
from trafficcli.distributions.forecast import Covariance, Forecast
from trafficcli.distributions.gaussian import Gaussian
from trafficcli.distributions.quantiles import Quantiles

__all__ = ["Covariance", "Distribution", "Forecast", "Gaussian", "Quantiles"]
