"""Measures along tracts."""
