"""A fitted problem, today's orders, and backtests."""
