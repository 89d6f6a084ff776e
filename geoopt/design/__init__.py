"""Stope design: where the stopes go, given the grade of the rock."""
