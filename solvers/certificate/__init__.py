"""Proven lower bounds on the ISAC problem at fixed positions; see docs/prover.md."""
