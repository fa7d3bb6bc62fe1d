"""Searches for antenna positions. They are heuristics and prove nothing."""
