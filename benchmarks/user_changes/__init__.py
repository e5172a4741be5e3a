"""Random changes that a user might make to a model, each solved by sellby and by brute force.

Run it as `python -m benchmarks.user_changes`. `cases` draws the changes as plain numbers, `models`
writes them in Pyomo, and `enumerated` solves them with NumPy and SciPy alone.
"""
