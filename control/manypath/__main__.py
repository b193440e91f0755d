"""`python -m manypath` is the `manypath` command."""

from manypath.cli.main import main

if __name__ == "__main__":
    main()
