"""The built-in Pyomo models. Each is loaded by path, as a user's copy is."""
