"""Finding lesions: a suggested mask, and the whole lesion under a click."""
