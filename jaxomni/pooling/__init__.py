"""One ordering rule for a whole catalogue, trained on its real past sales."""
