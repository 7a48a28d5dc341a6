"""Logs of play: writing them from an environment, and reading them from a folder or a CSV file."""
