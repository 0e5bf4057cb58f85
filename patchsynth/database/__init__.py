"""Databases as they lie on disk: layouts, manifests, BIDS, label tables and the download. Private."""
