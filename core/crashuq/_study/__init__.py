"""The study: its definition, its execution and its results folder."""
