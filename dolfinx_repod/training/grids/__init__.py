"""A law's runs in (x, y, t), which are marched and kept on a grid."""
