"""The robust rule as a cone program, solved through cvxpylayers."""
