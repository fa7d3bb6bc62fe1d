"""Baselines and their comparison."""
