"""File formats, in and out. Nothing here knows of a study."""
