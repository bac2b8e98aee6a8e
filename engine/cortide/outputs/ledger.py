"""Which files of a folder Cortide wrote, and what they then held."""

import json
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from cortide.jobs.atomic import PRIVATE, write_text
from cortide_runtime.watching import file_digest


class Written(NamedTuple):
    """All is empty for a file that was being written."""

    stamp: str = ""  # its size, and when it was last changed
    digest: str = ""


UNKNOWN = Written("unknown", "unknown")  # of a file that an earlier release wrote


def _stamp(path: Path) -> str:
    status = path.stat()
    return f"{status.st_size} {status.st_mtime_ns}"


def as_written(path: Path) -> Written:
    return Written(_stamp(path), file_digest(path))


def is_unchanged(path: Path, then: Written) -> bool:
    """A copy has another stamp, but the same digest."""
    return then == Written() or _stamp(path) == then.stamp or file_digest(path) == then.digest


def _path(folder: Path) -> Path:
    return folder / PRIVATE / "written.txt"


def _line(name: str, written: Written) -> str:
    return "\t".join([name, *written]).rstrip("\t")


def enter(folder: Path, name: str, written: Written) -> None:
    """One short write at the end, so that several processes can do it at once."""
    with _path(folder).open("a", encoding="utf-8") as ledger:
        ledger.write(f"\n{_line(name, written)}\n")


def replace_ledger(folder: Path, files: dict[str, Written]) -> None:
    write_text(_path(folder), "\n".join(_line(*own) for own in files.items()))


def read_ledger(folder: Path) -> dict[str, Written]:
    """A name's last line holds. What the ledger has lost, as when results are copied without their
    hidden files, is taken from their manifest, or from a subject's list of exported files."""
    files = {}
    with suppress(FileNotFoundError):
        for line in _path(folder).read_text("utf-8", "replace").splitlines():
            name, *rest = line.split("\t")
            if name and name.isprintable() and len(name) < 250 and _is_inside(name):
                files[name] = Written(*rest) if len(rest) == 2 else Written()
    if "manifest.json" in files:
        return _with_released_stamps(folder, files)
    return _of_manifest(folder) | _of_export(folder) | files


def _is_inside(name: str) -> bool:
    return not Path(name).is_absolute() and ".." not in Path(name).parts


def _with_released_stamps(folder: Path, files: dict[str, Written]) -> dict[str, Written]:
    """Earlier releases listed only the names here, and kept a finished run's stamps apart."""
    if any(written != Written() for written in files.values()):
        return files
    with suppress(OSError, ValueError, TypeError, AttributeError):
        _, stamps = json.loads((folder / PRIVATE / "run.json").read_text("utf-8"))
        known = {
            name: Written(f"{size} {time}", "unknown") for name, (size, _, time) in stamps.items()
        }
        return {name: known.get(name, written) for name, written in files.items()}
    return files


def _of_manifest(folder: Path) -> dict[str, Written]:
    """An earlier release's lists no digests, so all that it may have written counts as unknown."""
    try:
        manifest = json.loads((folder / "manifest.json").read_text("utf-8"))
        if "cortide" not in manifest["versions"]:
            return {}
        if "files" in manifest:
            listed = {name: Written("copied", digest) for name, digest in manifest["files"].items()}
        else:
            listed = dict.fromkeys(_released_names(folder, manifest), UNKNOWN)
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return {}
    return {name: own for name, own in listed.items() if _is_inside(name)} | {
        "manifest.json": Written()
    }


def _of_export(folder: Path) -> dict[str, Written]:
    files: dict[str, Written] = {}
    for path in folder.glob("?eg/sub-*_export.json"):
        with suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
            listed = json.loads(path.read_text("utf-8"))["Files"]
            digests = {name: facts["SHA256"] for name, facts in listed.items() if "/" not in name}
            files |= {f"{path.parent.name}/{k}": Written("copied", x) for k, x in digests.items()}
            files[f"{path.parent.name}/{path.name}"] = Written()
    return files


def _released_names(folder: Path, manifest: dict) -> list[str]:
    kinds = "measures", "contrasts", "anovas", "components", "models", "tables"
    stems = [path.removesuffix(".nc") for kind in kinds for path in manifest.get(kind, {}).values()]
    patterns = ["report.html", "methods.txt", "references.bib", "dataset_description.json"]
    patterns += [".bidsignore", "atlas.nc", "sub-*/*_measure.tsv"]
    patterns += [f"figures/*.{ending}" for ending in ("png", "svg", "gif")]
    starts = ["quality/", *(f"{stem}." for stem in stems if _is_inside(stem))]
    endings = "tsv", "nc", "jsonl", "gii", "nii.gz"
    patterns += [f"{start}*{ending}" for start in starts for ending in endings]
    found = (path for pattern in patterns for path in folder.glob(pattern) if path.is_file())
    return [path.relative_to(folder).as_posix() for path in found]
