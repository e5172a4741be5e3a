"""Inspecting and verifying a solution."""
