"""One file or folder for each method; ``METHODS`` in ../options.py lists them. Private."""
