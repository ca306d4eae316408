"""`python -m jaxomni`."""

from jaxomni.cli.app import main

if __name__ == "__main__":
    main()
