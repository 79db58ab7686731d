"""A pretrained object detector. PyTorch and Transformers are imported only when one is loaded."""

import logging
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from difflib import get_close_matches
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fgbg.core.analytics_options import DEFAULT_DETECTOR, UNKNOWN, ClassOptions
from fgbg.core.boxes import Box
from fgbg.core.errors import FgbgError, InputError, OptionError, option

# The object detector's predictions are discarded if their score is below this value.
MIN_SCORE = 0.3
# The names that models trained on COCO give to unused class indices.
_UNUSED_CLASS_NAMES = ("n/a", "")
# PyTorch's MPS backend, for Apple's GPUs, is not safe to call from several threads at once.
_MPS_LOCK = threading.Lock()


class Prediction(NamedTuple):
    """An object that the detector found, with its box in frame coordinates."""

    class_name: str
    score: float
    box: Box


class ObjectDetector:
    """A Transformers object-detection model, which runs on a GPU if there is one."""

    def __init__(self, name: str) -> None:
        """Load the model with this name on the Hugging Face hub, or in this folder."""
        try:
            self._torch = torch = import_module("torch")
            self._processor, model = _load_model(name)
        except ImportError as error:
            raise FgbgError(
                f"{option('--only')} and {option('--classify')} need PyTorch and Transformers "
                f"({_first_line_of_error(error)}). "
                "Install fgbg with its extra: pip install '.[classify]'"
            ) from None
        gpu = torch.accelerator.current_accelerator() if torch.accelerator.is_available() else None
        self._device_lock = _MPS_LOCK if gpu and gpu.type == "mps" else nullcontext()
        with self._device_lock:
            self._model = model.to(gpu or "cpu").eval()
        names = {int(index): text.strip().lower() for index, text in model.config.id2label.items()}
        self.names = {
            index: text for index, text in names.items() if text not in _UNUSED_CLASS_NAMES
        }
        # A model that accepts any image size gets crops without resizing, which is much faster.
        self._accepts_any_size = bool(dict(self._processor.size).get("shortest_edge"))

    def __call__(self, image: np.ndarray, region: Box) -> list[Prediction]:
        """Detect objects in a uint8 RGB image of a frame's region. Boxes are in the frame."""
        sizing = {"do_resize": False} if self._accepts_any_size else {}
        inputs = self._processor(
            images=image, return_tensors="pt", input_data_format="channels_last", **sizing
        )
        with self._device_lock:
            labels, scores, boxes = self._run_model(inputs, region)
        corners = np.tile(region[:2], 2)
        boxes = (np.reshape(boxes, (-1, 4)) + corners).clip(corners, np.tile(region[2:], 2))
        rows = zip(labels, scores, boxes.tolist(), strict=True)
        return [
            Prediction(self.names[label], round(score, 3), Box(*np.round(box, 1).tolist()))
            for label, score, box in rows
            if label in self.names and min(box[2] - box[0], box[3] - box[1]) >= 1
        ]

    def _run_model(self, inputs: Any, region: Box) -> list[Any]:
        """Run the model, and return labels, scores and boxes as lists that are off the device."""
        with self._torch.inference_mode():
            outputs = self._model(**inputs.to(self._model.device))
            (result,) = self._processor.post_process_object_detection(
                outputs, threshold=MIN_SCORE, target_sizes=[(region.height, region.width)]
            )
        return [result[key].tolist() for key in ("labels", "scores", "boxes")]

    @contextmanager
    def threads(self, count: int) -> Iterator[None]:
        """Set PyTorch's thread count temporarily. With 1, results do not depend on the cores."""
        before = self._torch.get_num_threads()
        self._torch.set_num_threads(count)
        try:
            yield
        finally:
            self._torch.set_num_threads(before)


def load_detector(classes: ClassOptions) -> ObjectDetector:
    """Return the cached detector, after checking that it has every class in `classes.only`."""
    detector = _cached_detector(classes.detector)
    known = sorted({*detector.names.values(), UNKNOWN})
    for name in classes.only or ():
        if name in known:
            continue
        similar = get_close_matches(name, known, 4, 0.5)
        similar += [candidate for candidate in known if name in candidate]
        if similar:
            hint = f"The nearest are: {', '.join(dict.fromkeys(similar))}."
        else:
            hint = f"It has: {', '.join(known)}."
        raise OptionError(f"{option('--only')} {name} is not a class of {classes.detector}. {hint}")
    return detector


_cached_detector = lru_cache(maxsize=1)(ObjectDetector)


def _load_model(name: str) -> tuple[Any, Any]:
    """Load an image processor and its model. A cached model is used without the network."""
    transformers = import_module("transformers")
    is_folder = Path(name).is_dir()

    def load_pretrained(**options: bool) -> tuple[Any, Any]:
        options["trust_remote_code"] = False
        transformers.AutoConfig.from_pretrained(name, **options)
        model, report = transformers.AutoModelForObjectDetection.from_pretrained(
            name,
            use_safetensors=True,
            dtype="float32",
            output_loading_info=True,
            ignore_mismatched_sizes=True,
            **options,
        )
        # Transformers initialises missing or mismatched weights randomly instead of failing.
        missing = sorted(report["missing_keys"]) + [key for key, *_ in report["mismatched_keys"]]
        if missing:
            raise ValueError(f"its weights lack {missing[0]}")
        return transformers.AutoImageProcessor.from_pretrained(name, **options), model

    try:
        with _quiet_loading(transformers):
            try:
                return load_pretrained(local_files_only=True)
            except OSError:
                if is_folder:
                    raise
                return load_pretrained()
    except ImportError:
        raise
    except Exception as error:
        # The hub, safetensors and each model raise unrelated exception types.
        raise InputError(_explain_load_error(name, is_folder, error)) from None


def _explain_load_error(name: str, is_folder: bool, error: Exception) -> str:
    """Return a message that says why a model could not be loaded, and what to do about it."""
    subject = f"{'The detector' if name == DEFAULT_DETECTOR else option('--detector')} {name}"
    reason = _first_line_of_error(error)
    if "trust_remote_code" in str(error):
        return f"{subject} needs code of its own, which fgbg never runs. Choose another model."
    if "safetensors" in reason and isinstance(error, OSError):
        return (
            f"{subject} has no model.safetensors. fgbg does not load other weight formats, "
            "because they can contain code."
        )
    if isinstance(error, OSError) and not is_folder:
        return (
            f"{subject} is not a folder, and could not be downloaded from the Hugging Face hub. "
            f"Check the name and the network. Or run `hf download {name} --local-dir DIR` "
            f"elsewhere, and give that folder as {option('--detector')}."
        )
    return f"{subject} is not an object-detection model that Transformers can load: {reason}."


def _first_line_of_error(error: Exception) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")


@contextmanager
def _quiet_loading(transformers: Any) -> Iterator[None]:
    """Hide the report and the progress bar of model loading. A download still shows its bar."""
    with ExitStack() as undo, warnings.catch_warnings(action="ignore"):
        for logger in map(logging.getLogger, ("transformers", "huggingface_hub")):
            undo.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        set_hook = transformers.utils.logging.set_tqdm_hook
        hook = set_hook(lambda bar, args, kwargs: bar(*args, **kwargs | {"disable": True}))
        undo.callback(set_hook, hook)
        # Unless this environment variable is set, Transformers asks a bot on the hub to convert
        # weights that are not in safetensors format.
        if (variable := "DISABLE_SAFETENSORS_CONVERSION") in os.environ:
            undo.callback(os.environ.update, {variable: os.environ[variable]})
        os.environ[variable] = "1"
        undo.callback(os.environ.pop, variable)
        yield
