"""Code that plugins of several kinds use."""
