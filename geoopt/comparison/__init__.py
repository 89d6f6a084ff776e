"""OK against E-type against stochastic: fair solving, risk profiles and paired statistics."""
