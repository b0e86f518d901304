"""A simulated motorway."""
