"""Reducers: curves and fields to a few coordinates, and back."""
