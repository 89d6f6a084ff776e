"""The classes of a mineral resource."""

CLASS = "class"
"""The column of a stope table that has them."""

CLASSES = ("measured", "indicated", "inferred")
