"""The suites karma-v2 and karma-few: their budgets, stored results and standings."""
