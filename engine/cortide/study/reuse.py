"""Keep a measure's tables and figures from an earlier run, if nothing that they show has
changed.
"""

from collections.abc import Callable
from dataclasses import asdict, replace

import pandas as pd

from cortide.study.report import Chapter
from cortide.study.results import ResultWriter
from cortide.study.store import Store
from cortide_runtime.messages import collecting, replay


def reusing(
    key: str, store: Store, writer: ResultWriter, write: Callable[[], list[Chapter]]
) -> list[Chapter]:
    output, stored = writer.output, store.get("chapters", key)
    if stored is not None and output.holds(stored[0]["stamps"]):
        facts = stored[0]
        output.written += facts["stamps"]
        for kind, files in facts["files"].items():
            writer.files[kind] |= files
        replay([], facts["warnings"])
        return [
            Chapter(
                **c
                | {
                    "figures": [output.path / name for name in c["figures"]],
                    "tables": {k: pd.DataFrame(v) for k, v in c["tables"].items()},
                }
            )
            for c in facts["chapters"]
        ]
    before = len(output.written)
    with collecting() as messages:
        chapters = write()
    names = output.written[before:]
    plain = [
        asdict(replace(c, tables={}))
        | {"figures": [path.relative_to(output.path).as_posix() for path in c.figures]}
        | {"tables": {caption: table.to_dict("list") for caption, table in c.tables.items()}}
        for c in chapters
    ]
    files = {
        kind: {k: v for k, v in own.items() if v in names} for kind, own in writer.files.items()
    }
    facts = {
        "stamps": output.stamps(names),
        "files": files,
        "chapters": plain,
        "warnings": messages.warnings,
    }
    store.put("chapters", key, facts, {})
    replay([], messages.warnings)
    return chapters
