"""Prices, costs and recoveries. Nothing here knows of a schedule."""
