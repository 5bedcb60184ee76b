"""The numerical figures of Taddei and Zhang (2020), redrawn. See docs/paper.md."""
