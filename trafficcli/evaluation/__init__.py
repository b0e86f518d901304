"""Scoring forecasts, comparing models, and bounding what any model could score."""
