"""What the jobs leave in their folders, and how it is read back."""
