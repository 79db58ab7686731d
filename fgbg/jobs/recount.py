"""Counting a run's stored tracks again, with other lines, zones, scales or corrections."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from fgbg.analytics.clutter import ClutterLog
from fgbg.core.diagnostics import Diagnostics, Progress
from fgbg.core.errors import FgbgError, InputError, OptionError
from fgbg.core.options import Destination, Options, Outputs
from fgbg.io.choice import StreamChoice
from fgbg.io.clock import Clock
from fgbg.io.identity import Origin, identify_input, is_same_input
from fgbg.io.inputs import open_recording
from fgbg.outputs.folder import Staging, writing_results
from fgbg.outputs.manifest import MANIFEST, Manifest, read_summary, results_in
from fgbg.outputs.registry import RECOUNTED_EXPORTS, RECOUNTED_NAMES, recount_sinks
from fgbg.outputs.sink import Context, Folder, Recount
from fgbg.outputs.summary import SUMMARY_FILE, Summary, counting_settings, format_regions
from fgbg.outputs.track_store import MARKINGS_FILE, TRACKS_FILE, StoredMarkings, StoredTracks
from fgbg.pipeline.analysis import Analysis, Footage, count_tracks
from fgbg.pipeline.layout import Layout
from fgbg.pipeline.model import model_files
from fgbg.pipeline.reader import Reader
from fgbg.pipeline.results import RecordingResults


class Changes(NamedTuple):
    """What a recount does differently from the latest count."""

    arguments: Mapping[str, Any]
    """The arguments that were given, named as those of `fgbg.separate`."""
    exports: frozenset[str]
    reset: bool
    """Whether the settings of the latest count are forgotten."""
    sources: Sequence[Path]
    """Where the video is now, if it has moved."""


def find_results(paths: Sequence[Path]) -> list[Path]:
    """Return the results folders that are named, or that lie in the folders that are."""
    folders = []
    for path in paths:
        if not path.is_dir():
            raise InputError(f"{path} is not a folder. Name a folder of fgbg separate's results.")
        inside = results_in(path)
        folders += [path] if (path / SUMMARY_FILE).exists() or not inside else inside
    return list({folder.resolve(): folder for folder in folders}.values())


def recount(
    folder: Path, changes: Changes, diagnostics: Diagnostics, progress: Progress
) -> Summary:
    """Replace a folder's tables, plots and report, and return its new summary.

    Nothing in the folder changes until all the new files have been written.
    """
    if not (origin := Manifest.read(folder).origin):
        raise InputError(f"{folder} holds no results of fgbg separate, or lacks their {MANIFEST}.")
    with (
        writing_results(Destination(folder), origin, [], [], diagnostics) as staging,
        TemporaryFile(dir=staging.work) as scratch,
    ):
        manifest = Manifest.read(folder)
        retained = {name.split("/")[0] for name in manifest.checksums} - RECOUNTED_NAMES
        context, job = _count_stored_tracks(staging, manifest, retained, changes, scratch, progress)
        for sink_class in recount_sinks(context.options, context.outputs):
            with sink_class(context, Folder(staging.ready)) as sink:
                sink.write_results(job.results)
                sink.recount(job)
        staging.publish(retained)
    summary = read_summary(folder)
    assert summary is not None
    return summary


def _count_stored_tracks(
    staging: Staging,
    manifest: Manifest,
    retained: set[str],
    changes: Changes,
    scratch: BinaryIO,
    progress: Progress,
) -> tuple[Context, Recount]:
    """Count the stored tracks, and return what the sinks need."""
    folder, diagnostics = staging.folder, Diagnostics()
    earlier = _require_recount_files(staging.destination.path, manifest)
    stored, latest = StoredTracks.read(folder, scratch), StoredMarkings.read(folder)
    for warning in stored.warnings:
        diagnostics.warn(warning)
    if changes.reset:
        latest = latest._replace(arguments={}, corrections=[], exports=frozenset())
    options = _merge_options(stored, latest, changes.arguments)
    exports = changes.exports | latest.exports.intersection(RECOUNTED_EXPORTS)
    outputs = Outputs(stored.video, stored.outline, exports)
    outputs.check(options)

    blank = np.broadcast_to(np.uint8(0), stored.source_shape)
    layout = Layout(earlier["source"], blank, stored.pixel_aspect, options)
    first, times = int(stored.frame_index.first), stored.frame_index.times
    frames = range(first, first + len(times))
    footage = Footage.checked(layout, options.analytics, frames, times, *stored.timing)
    progress("Counting", 0, None)
    crossings, visits, doubts = count_tracks(stored.table, footage)
    analysis = Analysis(
        stored.table, stored.events, crossings, visits, stored.labels, ClutterLog(), [], doubts
    )
    clock = _shift_clock(latest.clock, options.clock, footage) if options.clock else latest.clock
    results = RecordingResults.of(
        analysis, footage, stored.events, clock, np.array(frames), stored.is_joined
    )
    for warning in doubts:
        diagnostics.warn(warning)
    if stored.video and stored.outline:
        diagnostics.warn("The video still shows the lines and the counts of the first run.")

    def open_reader() -> Reader | None:
        assert manifest.origin
        try:
            return _open_source(stored, changes.sources, options, manifest.origin, progress)
        except FgbgError as error:
            if changes.sources:
                raise
            diagnostics.warn(
                f"{error.message} The report has no new pictures. Name the video with --source."
            )
            return None

    earlier["settings"] |= counting_settings(options.analytics)
    # Update the zones' description only if they were given again, since stored zones are masks
    # without their original text.
    if changes.reset or "zone" in changes.arguments:
        earlier["settings"]["zone"] = format_regions(options.analytics.zones)
    job = Recount(
        results=results,
        fits=model_files(folder),
        scratch=staging.work,
        destination=folder,
        summary=earlier,
        retained=retained,
        progress=progress,
        open_reader=open_reader,
    )
    # Open any video that --source names, so that a wrong video is refused even if no picture is
    # needed.
    if changes.sources:
        _ = job.reader
    return Context(options, outputs, layout, diagnostics, frames, times), job


def _require_recount_files(folder: Path, manifest: Manifest) -> Summary:
    """Return a folder's summary, or raise unless the folder has all that a recount needs."""
    if (summary := read_summary(folder)) is None:
        raise InputError(f"{folder} has no readable {SUMMARY_FILE}. Run fgbg separate again.")
    for name in (TRACKS_FILE, MARKINGS_FILE, SUMMARY_FILE):
        if name not in manifest.checksums:
            problem = "did not keep full tracks"
        elif not manifest.is_intact(folder, name):
            problem = f"wrote a {name} that has since been changed or removed"
        else:
            continue
        source, parent = shlex.quote(str(summary.get("source"))), shlex.quote(str(folder.parent))
        raise InputError(
            f"The run in {folder} {problem}. Run it again with --export tracks, as in: "
            f"fgbg separate {source} --export tracks -o {parent}"
        )
    return summary


def _merge_options(
    stored: StoredTracks, latest: StoredMarkings, given: Mapping[str, Any]
) -> Options:
    """Return the options of the latest count, with the given arguments in their place.

    Unless new corrections are given, those of the lines that have not moved still apply.
    """
    kept = dict(latest.arguments)
    if given.keys() & {"ruler", "ground"}:
        kept |= {"ruler": None, "ground": None}
    options = Options.parse(stored.arguments | kept | dict(given))
    if "corrections" in given:
        return options
    lines = dict(options.analytics.lines)
    unmoved = {
        name for name, ends in kept.get("line", {}).items() if lines.get(name) == tuple(ends)
    }
    corrections = tuple(row for row in latest.corrections if row.line in unmoved)
    return replace(options, analytics=replace(options.analytics, corrections=corrections))


def _shift_clock(clock: Clock | None, first: datetime, footage: Footage) -> Clock:
    """Return a clock that begins at `first`. After a gap, only the files' own times can tell."""
    if clock and (origin := clock.starts[0][1]):
        origin -= timedelta(seconds=clock.starts[0][0])
        return Clock("--clock", [(t, m and first + (m - origin)) for t, m in clock.starts])
    gap_times = footage.times[
        [gap - footage.frames.start for gap in footage.gaps if gap in footage.frames]
    ]
    return Clock("--clock", [(0.0, first), *((time, None) for time in gap_times.tolist())])


def _open_source(
    stored: StoredTracks,
    given: Sequence[Path],
    options: Options,
    origin: Origin,
    progress: Progress,
) -> Reader:
    """Open the video of a run, or raise if it is missing or is another one."""
    paths, selection = list(given or stored.sources), options.selection
    if len(paths) > 1 and not stored.is_joined:
        raise OptionError("These results are of one input. Give --source once.")
    choice = StreamChoice(selection.channel, selection.series)
    source = open_recording(paths, choice) if stored.is_joined else paths[0]
    reader = Reader(source, options, Diagnostics(), progress)
    files = reader.source.files
    if not is_same_input(origin, identify_input(paths[0], files), files):
        raise InputError(f"{paths[0]} is not the video that these results were made from.")
    reader.set_index(stored.frame_index)
    return reader
