"""The infinite game in which an agent sees the balance of the rival that it is about to meet."""
