"""One module for each family. Each defines `FAMILY`, and is found by its file's name."""
