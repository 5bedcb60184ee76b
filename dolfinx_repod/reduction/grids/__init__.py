"""From runs in (x, y, t), one at a time, to modes on a reference grid."""
