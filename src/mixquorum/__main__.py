"""`python -m mixquorum` is the `mixquorum` command."""

from mixquorum.cli import main

if __name__ == "__main__":
    main()
