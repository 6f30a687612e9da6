"""Builds the site from the Markdown pages and the docstrings, with Sphinx."""
