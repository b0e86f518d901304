"""Models of where a vehicle will be in three seconds."""
