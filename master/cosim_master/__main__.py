"""``python -m cosim_master`` is the ``cosim`` command."""

from cosim_master.cli import main

if __name__ == "__main__":
    main()
