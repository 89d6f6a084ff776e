"""Find what files and columns are from what they hold. A heading breaks ties, and names the metals."""
