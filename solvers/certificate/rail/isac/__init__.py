"""The ISAC proof over all positions. No proof depends on a file whose name starts with propose_."""
