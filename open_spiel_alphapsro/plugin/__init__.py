"""OpenSpiel's α-Rank and PSRO interfaces, as adapters over this package.

Each public module stands in for OpenSpiel's module of the same name.
docs/migration.md lists the differences.
"""
