"""Methods for crashuq."""
