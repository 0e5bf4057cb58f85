"""The public names. Editors read them here, and __init__.py loads each from here on first use."""

from ._version import __version__ as __version__
from .abnormality.job import detect_abnormality as detect_abnormality
from .abnormality.options import AbnormalityOptions as AbnormalityOptions
from .alignment.options import RegistrationOptions as RegistrationOptions
from .api import prepare_database as prepare_database
from .api import synthesize as synthesize
from .batch.api import run_batch as run_batch
from .database.atlases import Atlas as Atlas
from .database.atlases import Database as Database
from .database.download import download_ixi as download_ixi
from .database.layouts import open_database as open_database
from .errors import AlignmentError as AlignmentError
from .errors import InputError as InputError
from .errors import PatchSynthError as PatchSynthError
from .evaluation.job import evaluate as evaluate
from .evaluation.result import EvaluationResult as EvaluationResult
from .filling.job import fill_lesions as fill_lesions
from .filling.options import FillOptions as FillOptions
from .filling.result import FillResult as FillResult
from .fusion.job import fuse as fuse
from .fusion.options import FusionOptions as FusionOptions
from .fusion.result import FusionResult as FusionResult
from .io.read import read_volume as read_volume
from .io.write import write_volume as write_volume
from .lesions.job import suggest_lesions as suggest_lesions
from .lesions.options import SuggestOptions as SuggestOptions
from .lesions.result import SuggestResult as SuggestResult
from .registration.job import register as register
from .registration.result import RegistrationResult as RegistrationResult
from .report.results import list_findings as list_findings
from .report.results import list_lesions as list_lesions
from .report.results import list_structures as list_structures
from .report.results import write_report as write_report
from .synthesis.options import SynthesisOptions as SynthesisOptions
from .synthesis.result import AbnormalityResult as AbnormalityResult
from .synthesis.result import SynthesisResult as SynthesisResult
from .volume import Volume as Volume

# The manual's reference lists only these.
__all__ = [
    "AbnormalityOptions",
    "AbnormalityResult",
    "AlignmentError",
    "Atlas",
    "Database",
    "EvaluationResult",
    "FillOptions",
    "FillResult",
    "FusionOptions",
    "FusionResult",
    "InputError",
    "PatchSynthError",
    "RegistrationOptions",
    "RegistrationResult",
    "SuggestOptions",
    "SuggestResult",
    "SynthesisOptions",
    "SynthesisResult",
    "Volume",
    "detect_abnormality",
    "download_ixi",
    "evaluate",
    "fill_lesions",
    "fuse",
    "list_findings",
    "list_lesions",
    "list_structures",
    "open_database",
    "prepare_database",
    "read_volume",
    "register",
    "run_batch",
    "suggest_lesions",
    "synthesize",
    "write_report",
    "write_volume",
]
