"""Models: where results come from."""
