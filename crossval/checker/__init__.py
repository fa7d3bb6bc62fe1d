"""The independent checker. It imports only NumPy and the standard library.

proof.md states the theorem that it proves, and names the function for each lemma.
"""
