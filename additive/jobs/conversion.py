"""The job that saves a model file in another format, or with changed partials."""

from ..io.partials.formats import check_model_output
from ..io.paths import FilePath, check_outputs
from .loading import ModelTransform, load_and_edit
from .reports import ModelReport
from .shared import model_report


def convert_file(
    source: FilePath, output: FilePath, *, edits: FilePath | None = None, transform: ModelTransform | None = None
) -> ModelReport:
    """Save the model in `source` in the format that the suffix of `output` names, after any `edits` and `transform`."""
    check_outputs([output], [source, edits])
    check_model_output(output)  # This refuses an unknown suffix before the work begins.
    model = load_and_edit(source, edits, transform)
    model.save(output)
    return model_report(source, output, model)
