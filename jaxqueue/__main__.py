"""`python -m jaxqueue` is the `jaxqueue` command."""

from jaxqueue.cli import main

if __name__ == "__main__":
    main()
