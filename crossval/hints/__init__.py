"""Hints and warnings about how a design may have been meant. They never change a verdict."""
