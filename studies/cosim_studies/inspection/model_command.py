"""``cosim model``."""

from pathlib import Path
from typing import Annotated

import typer


def model(
    name: Annotated[str | None, typer.Argument(metavar="[MODEL]", help="A shipped model's name, or a file.")] = None,
    to: Annotated[Path | None, typer.Option(metavar="FILE", help="Copy the model here, to edit it.")] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write its matrix here, with all digits.")] = None,
) -> None:
    """List the process models, or check one and print its matrix and balances."""
    from cosim import InputError
    from cosim_master.cli.printing import output, print_line, print_table, print_warning
    from cosim_studies.inspection import model_tables as tables
    from cosim_units.kinetics.doubts import doubts_about
    from cosim_units.kinetics.reading import SHIPPED, read_model

    if name is None:
        if to or csv:
            raise InputError("there is no model to write", "Write: cosim model asm1 --to my-model.toml.")
        print_table(("Model", ""), [(key, read_model(key).file.description) for key in SHIPPED])
        return
    source = name.lower() if name.lower() in SHIPPED else name
    found = read_model(source)
    for doubt in doubts_about(found):
        print_warning(doubt)
    if to:
        tables.copy_model(SHIPPED.get(source) or Path(name), to)
        print_line(f"Copied. Edit it, and check it with: cosim model {to}")
    if csv:
        tables.write_matrix(found, csv)
        print_line(f"Wrote {csv}")
    if not (to or csv):
        print_line(found.file.description or found.name)
        for title, header, rows in tables.tables(found, output.width):
            print_table(header, rows, title)
        print_line(f"Every process conserves {', '.join(found.conserved)}.")
