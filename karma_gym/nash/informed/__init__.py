"""The equilibria of games in which agents see more than their own state, and their files."""
