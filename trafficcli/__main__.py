"""`python -m trafficcli` is the same as `traffic`."""

from trafficcli.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
