"""From samples to the grades of stopes: a model for each domain, its checks, and its score on left-out holes."""
