"""The VN2 Inventory Planning Challenge (Vandeput, 2025), replayed on any stretch of its data."""
