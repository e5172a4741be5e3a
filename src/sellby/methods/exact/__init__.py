"""The exact method, for whole states and discrete decisions. `method` is its interface."""
