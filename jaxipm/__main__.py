"""`python -m jaxipm`."""

from jaxipm._src.cli import main

if __name__ == "__main__":
    main()
