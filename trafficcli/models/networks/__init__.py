"""The parts that neural models are made of: a window forecaster, heads and encoders."""
