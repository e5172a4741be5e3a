"""The thesis's printed tables, and simulated sales histories."""
