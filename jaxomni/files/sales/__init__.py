"""Reading a sales history as people export it."""
