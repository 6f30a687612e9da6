"""Run each example from the project's root: `python -m examples.NAME`."""
