"""Yardsticks for sellby: brute force, a robustness sweep and a speed benchmark."""
