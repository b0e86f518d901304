"""Bringing a sheet to long form."""
