"""Training by gradient descent or by search, for any model of the engine's."""
