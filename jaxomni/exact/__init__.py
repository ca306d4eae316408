"""The exact path: the robust cone program, and the hindsight linear program."""
