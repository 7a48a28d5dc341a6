"""Bidders for the Karma economy."""
