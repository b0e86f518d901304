"""Forecasting the future: with no run, as a page, and as an MLflow model."""
