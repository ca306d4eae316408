"""The robust rule: its program, its checks and its gradient."""
