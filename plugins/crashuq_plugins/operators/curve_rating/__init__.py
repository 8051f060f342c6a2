"""Rating simulated curves against a physical test, and the report's section on it."""
