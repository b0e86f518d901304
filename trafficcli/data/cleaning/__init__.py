"""Finding faults in readings, mending them, and adding them on purpose."""
