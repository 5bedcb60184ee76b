"""The package's version, apart so that its own modules need not import the package."""

__version__ = "0.3.0"
