"""How exactly a schedule must keep to its rules."""

TOLERANCE = 1e-6
"""The checker's: on fractions, and relative on tonnes, metres and cubic metres."""

SMALL_AMOUNT = 1e3
"""A smaller limit has the same tolerance as this one."""

SMALLEST_FRACTION = 1e-4
"""A period in which less than this is worked does not count as worked, so min_fraction is at least this."""
