"""Value functions: the forms in which one period hands V to the period before it."""
