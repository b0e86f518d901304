"""Cleaning on request. Both methods look only at the past, so they are safe in a forecast."""
