"""Judges designs by the paper's literal definitions, sharing no arithmetic with the solvers."""
