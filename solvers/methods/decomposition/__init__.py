"""The ISAC problem, solved one class of resource elements at a time."""
