"""One input's work, in a form that can be sent to another process."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from fgbg.options import Products, Recipe

VIDEO_FILE, PAGE_FILE, SUMMARY_FILE = "side_by_side.mp4", "report.html", "report.json"
EVENTS_FILE = "events.csv"
# Exports with a file for each frame, in a folder of the same name.
FRAME_EXPORTS = ("background", "foreground", "masks", "objects")


@dataclass(frozen=True)
class Job:
    input: Path
    recipe: Recipe
    products: Products
    model: Path | None = None
    threads: int | None = None

    @property
    def frame_exports(self) -> list[str]:
        return [name for name in FRAME_EXPORTS if name in self.products.exports]

    @property
    def region_files(self) -> list[Path]:
        return [region for region in self.recipe.masks.regions if isinstance(region, Path)]

    def writes(self, name: str) -> bool:
        """Whether the results may hold an entry of this name."""
        exports = self.products.exports
        return (
            name in (PAGE_FILE, SUMMARY_FILE, *self.frame_exports)
            or (name == VIDEO_FILE and self.products.video)
            or (name == EVENTS_FILE and "events" in exports)
            or bool(re.fullmatch(r"background(-\d+-of-\d+)?\.npz", name))
            or (bool(re.fullmatch(r"scene(-\d+)?\.(png|tif)", name)) and "scene" in exports)
        )

    def anywhere(self) -> "Job":
        """With paths that hold in any working directory."""
        masks = self.recipe.masks
        regions = [one.absolute() if isinstance(one, Path) else one for one in masks.regions]
        recipe = replace(self.recipe, masks=replace(masks, roi=regions))
        model = self.model and self.model.absolute()
        return replace(self, input=self.input.absolute(), recipe=recipe, model=model)
