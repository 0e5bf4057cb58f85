"""Leave-one-out evaluation of a database. Private."""
