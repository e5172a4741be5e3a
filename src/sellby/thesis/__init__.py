"""The tables and figures of Liu (2006), recomputed."""
