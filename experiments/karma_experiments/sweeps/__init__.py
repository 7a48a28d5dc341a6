"""Many training runs: planning them, running them here or on a cluster, storing and summarising them."""
