"""What drawn development adds to a mine's tables, and the size of a heading. The sizes are our assumptions."""

LINE = "line"
"""The column of the development table that holds each segment's centre line, which lies on its floor."""

HAUL = "haul_m"
"""The column of the stopes and of the segments that holds the distance from each to a portal, along the network."""

DRIVE_M = 5.0
"""The width and the height of a drive."""

ROCK_T_PER_M = 2.7 * DRIVE_M**2
"""What a metre of any heading sends to the portal."""
