"""The ISAC proof over all positions. The propose_ files cannot make a bound false."""
