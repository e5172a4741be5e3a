"""Noise distributions, and the weighted scenarios that stand in for them."""
