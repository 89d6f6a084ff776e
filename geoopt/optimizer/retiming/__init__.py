"""Anneal a timetable directly: move a few activities at a time, and price only the periods that change."""
