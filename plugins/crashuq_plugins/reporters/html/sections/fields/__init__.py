"""The section that shows each field on the structure."""
