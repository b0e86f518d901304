"""`traffic compare`: ranking models on the same forecasts."""
