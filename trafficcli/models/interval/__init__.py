"""Intervals of journey time by a two-stream network (Zhuang et al., 2024)."""
