"""The problem: its fields, its checks and its file."""
