"""`python -m fastpop`."""

from fastpop.cli.main import main

if __name__ == "__main__":
    main()
