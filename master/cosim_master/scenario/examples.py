"""The bundled scenarios."""

import shutil
import tomllib
from pathlib import Path

from cosim import InputError
from cosim.errors import suggest


def examples_folder() -> Path:
    """The examples inside the installed package, or those of the checkout."""
    package = Path(__file__).resolve().parents[1]
    bundled = package / "bundled_examples"
    return bundled if bundled.is_dir() else package.parents[1] / "examples"


def examples() -> dict[str, Path]:
    """Each example's name and file. A file whose name starts with an underscore is only there to be extended."""
    return {
        path.stem: path for path in sorted(examples_folder().glob("*/[!_]*.toml"), key=lambda p: (p.parent, p.stem))
    }


def summary_of(example: Path) -> str:
    return str(tomllib.loads(example.read_text(encoding="utf-8")).get("description", ""))


def find_scenario(name: str | Path, folder: Path) -> Path:
    """The file at ``name`` from ``folder``, or else the example of that name."""
    path = folder / Path(name).expanduser()
    if path.is_file():
        return path.resolve()
    if str(name) in examples():
        return examples()[str(name)]
    nearby = [str(Path(name).with_name(file.name)) for file in path.parent.glob("*.toml")] if Path(name).name else []
    raise InputError(f"'{name}' is neither a file nor an example", suggest(str(name), [*nearby, *examples()]))


def copy_example(name: str, target: Path) -> Path:
    """Copy an example with the files beside it, which it may extend or use. Returns the copy of its scenario."""
    if name not in examples():
        raise InputError(f"'{name}' is not an example", suggest(name, examples()))
    files = [file for file in examples()[name].parent.iterdir() if file.is_file()]
    for file in files:
        copy = target / file.name
        if copy.exists() and copy.read_bytes() != file.read_bytes():
            raise InputError(f"{copy} exists and differs from the example's", "Choose another folder with --to.")
    target.mkdir(parents=True, exist_ok=True)
    for file in files:
        shutil.copyfile(file, target / file.name)
    return target / examples()[name].name
