"""The three channels, in the order of every array. Light enough to import before JAX."""

CHANNELS = ("store", "pickup", "online")
STORE, PICKUP, ONLINE = range(3)
