"""Tools for working on FlexShare itself."""
