"""`python -m sellby`."""

from sellby.cli import main

if __name__ == "__main__":
    main()
