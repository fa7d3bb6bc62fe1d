"""Carrying a user's function and options to the solver's process, by one rule.

The caller lists every variable of the user's that the solver can reach. The solver's process
imports the user's modules again, and compares each listed variable with the caller's. Where they
differ, it takes a copy of the caller's. What differs and cannot be copied is refused by name.
"""
