"""Evaluate from a checkout; installed, this is `unfold-evaluate`. See `--help`."""

from unfold.cli.evaluate import main

if __name__ == "__main__":
    main()
