"""Which sensors lie next to each other."""
