"""Runs the command as `python -m fairrmab_sim`."""

from fairrmab_sim.cli import main

if __name__ == "__main__":  # Worker processes import this file too.
    main()
