"""Checking what came out, and finding keys that work where it is wrong."""
