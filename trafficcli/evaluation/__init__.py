"""Calibrating forecasts, and judging them."""
