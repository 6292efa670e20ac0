"""``python -m alportfolio`` is the ``alportfolio`` command."""

from alportfolio.cli.app import main

if __name__ == "__main__":
    main()
