"""Presents one problem as another: scaled, with a barrier, on an active set, or relaxed."""
