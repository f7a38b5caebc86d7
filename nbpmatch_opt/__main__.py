"""`python -m nbpmatch_opt` is the `nbpmatch` command."""

from nbpmatch_opt.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
