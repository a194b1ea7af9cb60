"""Count the tuned constants of the baseline, the ranges and the incidents.

python benchmarks/constants.py [--list] [PACKAGE_FOLDER]

A named constant is a name at the top of a module whose value holds a number; a table counts once. Any other
number counts each time that it is written, but for 0, 1/2, 1, 2 and 3, which are mostly arithmetic.
"""

import ast
from collections.abc import Iterator
from pathlib import Path

import click

COUNTED = (
    *("baseline/*", "incidents/*"),
    *(f"thresholds/{name}" for name in ("envelope", "experience", "jumps", "overlap", "ranges", "routine")),
    *(f"monitor/{name}" for name in ("bank", "notes", "stages", "targets")),
)
NOT_TUNED = ("facts", "formats", "saved")  # the calendar, floating point and the layout of files
ARITHMETIC = (0, 0.5, 1, 2, 3)


def numbers(node: ast.AST) -> list[ast.Constant]:
    return [n for n in ast.walk(node) if isinstance(n, ast.Constant) and type(n.value) in (int, float)]


def constants(file: Path) -> Iterator[tuple[bool, str]]:
    """Whether each has a name, and what it is."""
    for statement in ast.parse(file.read_text()).body:
        if not isinstance(statement, ast.Assign):
            yield from ((False, str(n.value)) for n in numbers(statement) if n.value not in ARITHMETIC)
            continue
        target, value = statement.targets[0], statement.value
        pairs = [(target, value)]
        if isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple):
            pairs = list(zip(target.elts, value.elts, strict=True))
        yield from ((True, ast.unparse(name)) for name, each in pairs if numbers(each))


@click.command(help=__doc__)
@click.option("--list", "listed", is_flag=True, help="Print each one.")
@click.argument("package", type=Path, default=Path(__file__).parents[1] / "fusion/steinwatch_fusion")
def main(listed: bool, package: Path) -> None:
    files = sorted(file for each in COUNTED for file in package.glob(f"{each}.py"))
    found = [(file.stem, *each) for file in files if file.stem not in NOT_TUNED for each in constants(file)]
    for module, _, text in found if listed else ():
        print(module, text)
    named = sum(has_name for _, has_name, _ in found)
    print(f"{len(found)} constants: {named} named, {len(found) - named} not")


if __name__ == "__main__":
    main()
