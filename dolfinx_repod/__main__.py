"""`python -m dolfinx_repod` is the `repod` command."""

from .cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
