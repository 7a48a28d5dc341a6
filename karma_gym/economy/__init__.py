"""A finite population on arrays."""
