"""The benchmark's named sets of games. A released suite never changes; a new one gets a new name."""

SUITES = {"karma-v1": ("paper", "threshold", "capacity", "two_types", "rare_urgency", "patient")}
