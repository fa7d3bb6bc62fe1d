"""Bounds that hold over every admissible array."""
