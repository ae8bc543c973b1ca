"""`python -m kershaw` is the command line."""

from kershaw.cli import main

if __name__ == "__main__":
    main()
