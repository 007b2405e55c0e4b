"""`python -m busyhour` is the `busyhour` command."""

from busyhour.rerun.command import main

if __name__ == "__main__":
    raise SystemExit(main())
