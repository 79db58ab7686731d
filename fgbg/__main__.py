"""`python -m fgbg` is the `fgbg` command."""

from fgbg.cli import main

if __name__ == "__main__":
    main()
