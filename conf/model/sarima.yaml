# Seasonal ARIMA (1,0,1)(0,1,1) with a season of a week.
defaults:
  - arima
  - _self_
order: [1, 0, 1]
season: week
