"""The study file, and the tables that it names, read and checked. Nothing is estimated or solved here."""
