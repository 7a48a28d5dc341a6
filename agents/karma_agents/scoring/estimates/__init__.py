"""The infinite game's figures for bidders that are no table, from their play."""
