"""The infinite population: its model, its equilibrium and exact scores."""
