"""`python -m coop_loc` is `coop-loc`."""

from coop_loc.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
