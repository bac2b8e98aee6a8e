"""Fail if files import each other in a circle, inside functions or not."""

import sys
from graphlib import CycleError, TopologicalSorter

import grimp

if __name__ == "__main__":
    packages = "cortide", "cortide_forward", "cortide_atlases", "cortide_runtime"
    graph = grimp.build_graph(*packages, cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        sys.exit(f"These files import each other: {' <- '.join(error.args[1])}")
    print(f"No import cycle among {len(imports)} files.")
