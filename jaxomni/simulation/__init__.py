"""`simulate` and the pure functions, for a shop or a network."""
