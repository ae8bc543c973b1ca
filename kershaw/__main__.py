"""`python -m kershaw` is the command line."""

from kershaw.cli.commands import main

if __name__ == "__main__":
    main()
