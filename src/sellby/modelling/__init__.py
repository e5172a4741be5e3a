"""What a formulation is, and what it may use."""
