"""The look-ahead for states that interact, by rollouts. `method` is its interface."""
