"""The driver that stitches periods together."""
