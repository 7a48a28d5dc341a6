"""Which mechanism is best? Solving every combination of some settings of a game."""
