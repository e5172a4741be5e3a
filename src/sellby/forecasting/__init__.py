"""A distribution of demand for each product and coming period; see docs/forecasting.md."""
