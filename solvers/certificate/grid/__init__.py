"""The proof over all arrays of a rail with steps: screen them, and certify the survivors."""
