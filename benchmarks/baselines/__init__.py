"""What one would write without sellby, each for the problems that the speed benchmark times.

Each takes a problem file's dict and a `size` that sets all its grids, and gives the expected
profit. They assume linear demand with truncated normal noise, and use that where it saves time.
"""
