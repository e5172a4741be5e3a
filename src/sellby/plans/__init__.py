"""A solved problem: making it, asking it, saving it and opening it."""
