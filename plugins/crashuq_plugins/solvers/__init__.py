"""Solvers: decks, command lines and verdicts."""
