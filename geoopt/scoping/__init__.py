"""How large a mine should be, and at what cut-off: the hill of value, and the search for its top."""
