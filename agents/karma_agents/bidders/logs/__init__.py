"""Reading a bidder from a log of its play."""
