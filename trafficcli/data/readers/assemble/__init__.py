"""Putting the records of all tables on one grid of times and sensors."""
