"""The cortide command. Exit status: 0 done, 1 some recordings failed, 2 the input was refused."""

import sys
from pathlib import Path

from cyclopts import App, CycloptsError

from cortide_atlases.errors import InputError

app = App(
    name="cortide",
    help="MEG/EEG source imaging, stimulus coherence and group statistics.",
    help_format="plaintext",
    result_action="return_value",
)


@app.command
def run(study: Path, /, *, workers: int = 1) -> int:
    """Run a study, and write its tables, figures and report.

    Parameters
    ----------
    study
        The study file (TOML).
    workers
        How many subjects to analyse at once. The cores are shared among them.
    """
    from cortide.study import runner

    results = runner.run(study, workers=workers)
    if results.manifest["settings"]["report"]["simulated"]:
        print("These data are simulated.")
    for finding in results.manifest["findings"]:
        print(finding)
    for warning in results.manifest["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr)
    for failure in results.failed:
        print("Failed: subject {subject}, {file}: {reason}".format(**failure), file=sys.stderr)
    print(f"Report: {results.folder / 'report.html'}")
    return 1 if results.failed else 0


@app.command
def demo(folder: Path = Path("cortide-demo"), /, *, workers: int = 1) -> int:
    """Simulate a small EEG study with a known answer, and run it.

    Parameters
    ----------
    folder
        Where to put the recordings, the study file and the results.
    workers
        How many subjects to analyse at once.
    """
    from cortide.study.demo import write_demo

    print(f"Simulating a study in {folder}", file=sys.stderr)
    return run(write_demo(folder), workers=workers)


def main(arguments: list[str] | None = None) -> None:
    try:
        status = app(arguments, exit_on_error=False)
    except CycloptsError:  # it has printed its own message
        status = 2
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        status = 2
    except OSError as error:
        print(f"Error: {error}. Check space and permissions, then run again.", file=sys.stderr)
        status = 1
    except KeyboardInterrupt:
        print("Stopped. Finished subjects are kept: run again to go on.", file=sys.stderr)
        status = 130
    sys.exit(status or 0)
