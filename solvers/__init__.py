"""Proposes designs and bounds. Never imports `crossval`, which judges them."""
