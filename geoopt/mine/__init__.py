"""Stopes, the development network, stope design, and the settings of a mine."""
