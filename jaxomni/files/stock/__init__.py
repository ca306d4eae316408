"""Reading what a shop has: the product table and open orders."""
