"""The laws that a problem's demand is drawn from, and a user's own paths."""
