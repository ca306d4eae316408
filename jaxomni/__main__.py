"""`python -m jaxomni`."""

from jaxomni.cli.app import program

if __name__ == "__main__":
    program()
