"""What each column of a long sheet holds: the time, the sensor, or readings."""
