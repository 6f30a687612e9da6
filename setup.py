"""Entry point for tools that expect setup.py; see pyproject.toml."""

import setuptools

setuptools.setup()
