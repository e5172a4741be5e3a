"""Sales files as shops export them, read into rows and into a table of days by products."""
