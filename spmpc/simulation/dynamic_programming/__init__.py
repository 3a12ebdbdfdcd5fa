"""The best causal controller of one or two states, by dynamic programming on the Lagrangian."""
