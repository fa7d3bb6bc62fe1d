"""The paper beyond its solver: theorems, link and radar simulation, figures and claims."""
