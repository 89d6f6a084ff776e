"""From samples to the grades of stopes: one model for each domain, the checks of it, and its score on left-out holes."""
