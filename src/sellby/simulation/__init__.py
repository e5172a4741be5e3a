"""The simulator, which steps the compiled model, and what it asks of a policy."""
