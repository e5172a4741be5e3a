"""From forecasts to a list of orders and prices, and its replay on past weeks."""
