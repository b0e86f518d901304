"""The public functions, their arguments and their results. The commands call the same steps."""
