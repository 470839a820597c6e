"""Autotract (Prieto et al. 2016)."""
