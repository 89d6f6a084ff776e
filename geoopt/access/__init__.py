"""The network that reaches the stopes, its checker, and whether the stopes would stand."""
