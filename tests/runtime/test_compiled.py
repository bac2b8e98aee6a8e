import ast
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_no_kernel_takes_a_whole_power():
    """Its rounding would depend on which kernels its process had compiled before it."""
    kernels = [
        (path.name, node)
        for folder in ("engine", "forward")
        for path in (ROOT / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.FunctionDef)
        and any("kernel" in ast.unparse(own) for own in node.decorator_list)
    ]
    assert "_seen_from" in [kernel.name for _, kernel in kernels]
    assert [
        f"{file}:{node.lineno}"
        for file, kernel in kernels
        for node in ast.walk(kernel)
        if isinstance(node, ast.BinOp)
        and isinstance(node.op, ast.Pow)
        and isinstance(getattr(node.right, "value", None), int)
    ] == []
