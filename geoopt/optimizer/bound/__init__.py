"""Proven upper bounds on the objective."""
