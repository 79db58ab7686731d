"""`factors.npz`: the paper's rank-R model, and nothing else."""

from fgbg.background import archive
from fgbg.outputs.sink import FinishedJob, Sink
from fgbg.pipeline.model import model_files


class FactorSink(Sink):
    """Writes the factors of each segment, from the model files that `ModelSink` has joined."""

    name = "factors.npz"

    def join(self, job: FinishedJob) -> None:
        """Write a file of the factors alone beside each model file."""
        for model in model_files(self.folder.path):
            target = model.with_name(model.name.replace("background", "factors"))
            archive.export_factors(model, target)
