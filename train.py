"""Train from a checkout; installed, this is `unfold-train`. See `--help`."""

from unfold.cli.train import main

if __name__ == "__main__":
    main()
