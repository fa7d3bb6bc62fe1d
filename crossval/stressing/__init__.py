"""The search for scenarios on which a solver goes wrong."""
