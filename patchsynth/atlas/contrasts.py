"""Names of contrasts."""

LABELS = "labels"
MASK = "mask"


def canonical_contrast(name: str) -> str:
    """The one spelling under which databases and jobs know a contrast."""
    return name.lower() if name.lower() in (LABELS, MASK) else name.upper()


def is_quantitative(name: str) -> bool:
    """Whether the contrast has physical units, which preprocessing must keep."""
    return canonical_contrast(name) in ("FA", "CT", "ADC")
