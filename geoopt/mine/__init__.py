"""Stopes and their solids, the development network, and a mine's limits and targets."""
