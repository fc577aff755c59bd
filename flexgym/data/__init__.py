"""File readers, bundled profiles and the days that episodes are drawn from."""
