"""Models that forecast a whole network at once (Li, 2023), and their baselines."""
