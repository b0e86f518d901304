"""Holidays and time zones."""
