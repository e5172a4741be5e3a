"""The `[fit]` table: where a problem's demand came from. It never changes the answer."""

from sellby.problem.fields import Table


class FitRecord(Table):
    """What `sellby fit` found, kept for the report."""

    source: str = ""
