"""What runs in the process of `library.py`. These files import nothing of the package."""
