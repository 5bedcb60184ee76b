"""The `repod` command."""
