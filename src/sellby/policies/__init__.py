"""The simpler policies that a plan is compared with, and the comparison itself."""
