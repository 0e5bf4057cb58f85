"""The errors that PatchSynth raises on purpose. Each message names the cause and is fit to show to a user."""


class PatchSynthError(Exception):
    """A job was refused or could not finish."""


class InputError(PatchSynthError, ValueError):
    """A file, volume, database or option cannot be used."""


class AlignmentError(PatchSynthError):
    """Two scans could not be aligned."""

    _cause = ""
