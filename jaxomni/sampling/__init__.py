"""Random numbers by path, and estimates from them. Nothing here knows what a path is of."""
