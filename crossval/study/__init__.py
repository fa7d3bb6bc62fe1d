"""Plans cells and stores their results."""
