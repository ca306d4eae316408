"""What a problem is: costs, limits, demand and its support."""
