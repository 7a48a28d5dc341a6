"""The paper's case study: a road priced with money, and with Karma."""
