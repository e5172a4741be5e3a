"""From a sales history to a problem."""
