"""``python -m skprob`` runs the command."""

from skprob.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
