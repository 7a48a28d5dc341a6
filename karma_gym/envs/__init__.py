"""PettingZoo and Gymnasium faces of the economy."""
