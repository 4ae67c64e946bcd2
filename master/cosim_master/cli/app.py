"""The command and its groups. Each module in ``commands`` adds to them."""

import typer


def _group(summary: str) -> typer.Typer:
    return typer.Typer(
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )


app = _group(
    "Co-simulation of the urban wastewater system, from rain to river. Start with: cosim run town\n\n"
    "Add --debug to any command to see the traceback of an error, or give --version."
)
benchmark = _group("Run the protocol of a published benchmark.")
calibrate = _group("Fit a model to data.")
influent = _group("Repair and watch measured influent quality.")
app.add_typer(benchmark, name="benchmark")
app.add_typer(calibrate, name="calibrate")
app.add_typer(influent, name="influent")
