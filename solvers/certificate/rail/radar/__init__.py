"""The radar-only proof over all positions."""
