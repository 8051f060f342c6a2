"""Ratings: injury criteria to risk, points or stars."""
