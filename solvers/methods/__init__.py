"""One module or folder for each name in the registry, with their options and helpers."""
