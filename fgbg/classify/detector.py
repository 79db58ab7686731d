"""A pretrained object detector. PyTorch and Transformers are imported only when one is loaded."""

import logging
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from difflib import get_close_matches
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fgbg.classify.settings import CLASSES
from fgbg.core.analytics_options import DEFAULT_DETECTOR, UNKNOWN, Classes
from fgbg.core.boxes import Box
from fgbg.core.errors import FgbgError, InputError, OptionError

# Models that were trained on COCO keep these places for classes that it does not have.
_NO_CLASS = ("n/a", "")
# PyTorch's MPS backend, for Apple's GPUs, is not safe to call from several threads at once.
_MPS_LOCK = threading.Lock()


class Prediction(NamedTuple):
    class_name: str
    score: float
    box: Box


class ObjectDetector:
    def __init__(self, name: str) -> None:
        """Load the model with this name on the Hugging Face hub, or in this folder."""
        self._torch = torch = _imported("torch")
        self._processor, model = _loaded(name)
        gpu = torch.accelerator.current_accelerator() if torch.accelerator.is_available() else None
        self._device_lock = _MPS_LOCK if gpu and gpu.type == "mps" else nullcontext()
        with self._device_lock:
            self._model = model.to(gpu or "cpu").eval()
        names = {int(at): one.strip().lower() for at, one in model.config.id2label.items()}
        self.names = {at: one for at, one in names.items() if one not in _NO_CLASS}
        # Some models take any size, and a small image is much quicker. Others take only their own.
        self._any_size = bool(dict(self._processor.size).get("shortest_edge"))

    def __call__(self, image: np.ndarray, region: Box) -> list[Prediction]:
        """Detect objects in a uint8 RGB image of a frame's region. Boxes are in the frame."""
        sizing = {"do_resize": False} if self._any_size else {}
        inputs = self._processor(
            images=image, return_tensors="pt", input_data_format="channels_last", **sizing
        )
        with self._device_lock:
            labels, scores, boxes = self._infer(inputs, region)
        corners = np.tile(region[:2], 2)
        boxes = (np.reshape(boxes, (-1, 4)) + corners).clip(corners, np.tile(region[2:], 2))
        rows = zip(labels, scores, boxes.tolist(), strict=True)
        return [
            Prediction(self.names[label], round(score, 3), Box(*np.round(box, 1).tolist()))
            for label, score, box in rows
            if label in self.names and min(box[2] - box[0], box[3] - box[1]) >= 1
        ]

    def _infer(self, inputs: Any, region: Box) -> list[Any]:
        """Run the model, and return labels, scores and boxes as lists that are off the device."""
        with self._torch.inference_mode():
            outputs = self._model(**inputs.to(self._model.device))
            (found,) = self._processor.post_process_object_detection(
                outputs, threshold=CLASSES.least_score, target_sizes=[(region.height, region.width)]
            )
        return [found[key].tolist() for key in ("labels", "scores", "boxes")]

    @contextmanager
    def threads(self, count: int) -> Iterator[None]:
        """PyTorch's own, in the block. With one, its sums do not depend on the machine's cores."""
        before = self._torch.get_num_threads()
        self._torch.set_num_threads(count)
        try:
            yield
        finally:
            self._torch.set_num_threads(before)


def detector_for(classes: Classes) -> ObjectDetector:
    """It is loaded once, and must know each class that is wanted."""
    detector = _cached(classes.detector)
    known = sorted({*detector.names.values(), UNKNOWN})
    for name in classes.only or ():
        if name not in known:
            near = get_close_matches(name, known, 4, 0.5) + [one for one in known if name in one]
            listed = ", ".join(dict.fromkeys(near or known))
            raise OptionError(
                f"--only {name} is not a class of {classes.detector}. "
                + (f"The nearest are: {listed}." if near else f"It has: {listed}.")
            )
    return detector


_cached = lru_cache(maxsize=1)(ObjectDetector)


def _imported(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise _needs_extra(error) from None


def _needs_extra(error: Exception) -> FgbgError:
    return FgbgError(
        f"--only and --classify need PyTorch and Transformers ({_first_line(error)}). Install fgbg "
        "with its extra: pip install '.[classify]'"
    )


def _loaded(name: str) -> tuple[Any, Any]:
    """A model that was downloaded before is used as it is, so that no run waits for the network."""
    transformers, folder = _imported("transformers"), Path(name).is_dir()

    def load(**where: bool) -> tuple[Any, Any]:
        where["trust_remote_code"] = False
        transformers.AutoConfig.from_pretrained(name, **where)
        model, report = transformers.AutoModelForObjectDetection.from_pretrained(
            name,
            use_safetensors=True,
            dtype="float32",
            output_loading_info=True,
            ignore_mismatched_sizes=True,
            **where,
        )
        # Such weights would be left at random.
        if missing := sorted(report["missing_keys"]) + [
            one[0] for one in report["mismatched_keys"]
        ]:
            raise ValueError(f"its weights lack {missing[0]}")
        return transformers.AutoImageProcessor.from_pretrained(name, **where), model

    try:
        with _quietly(transformers), _without_conversion():
            try:
                return load(local_files_only=True)
            except OSError:
                if folder:
                    raise
                return load()
    except ImportError as error:
        raise _needs_extra(error) from None
    except Exception as error:  # The hub, the readers of weights and each model have their own.
        raise InputError(_explained(name, folder, error)) from None


def _explained(name: str, folder: bool, error: Exception) -> str:
    which = f"The detector {name}" if name == DEFAULT_DETECTOR else f"--detector {name}"
    said = _first_line(error)
    if "trust_remote_code" in str(error):
        return f"{which} needs code of its own, which fgbg never runs. Choose another model."
    if "safetensors" in said and isinstance(error, OSError):
        return (
            f"{which} has no model.safetensors. fgbg loads no other weights, which can hold code."
        )
    if isinstance(error, OSError) and not folder:
        return (
            f"{which} is no folder, and could not be downloaded from the Hugging Face hub. Check "
            f"the name and the network. Or run `hf download {name} --local-dir DIR` elsewhere, and "
            "give that folder as --detector."
        )
    return f"{which} is not an object-detection model that Transformers can load: {said}."


def _first_line(error: Exception) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")


@contextmanager
def _without_conversion() -> Iterator[None]:
    """For a model without safetensors, Transformers would ask a bot on the hub to make them."""
    before = os.environ.get(variable := "DISABLE_SAFETENSORS_CONVERSION")
    os.environ[variable] = "1"
    try:
        yield
    finally:
        del os.environ[variable]
        os.environ.update({} if before is None else {variable: before})


@contextmanager
def _quietly(transformers: Any) -> Iterator[None]:
    """Loading prints a report and a bar for the model's makers. A download keeps its own bar."""
    loggers = [logging.getLogger(name) for name in ("transformers", "huggingface_hub")]
    levels, hook = [logger.level for logger in loggers], transformers.utils.logging.set_tqdm_hook
    earlier = hook(lambda bar, given, named: bar(*given, **named | {"disable": True}))
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL)
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        hook(earlier)
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
