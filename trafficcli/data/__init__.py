"""Detector data: the `Panel`, how it is split and windowed, and where it comes from."""
