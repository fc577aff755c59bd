"""Makes `python -m flexgym` the same as `flexgym`."""

from flexgym.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
