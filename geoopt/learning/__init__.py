"""What learning about the grades is worth: re-planning as the mine goes on, and drilling before it starts."""
