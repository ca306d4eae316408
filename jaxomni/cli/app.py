"""The `jaxomni` command. Heavy imports wait inside the commands, so that --help is instant."""

import functools
import io
import itertools
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import jaxomni
from jaxomni.cli import bounds, examples, planning, slopes, solving, training
from jaxomni.runtime.errors import (
    InputError,
    JaxomniWarning,
    OutOfMemoryError,
    SolveError,
    collected,
)
from jaxomni.runtime.startup import own_process

BAD_INPUT, NO_SOLUTION = 2, 3

_GROUPS: dict[str, tuple[Callable, ...]] = {
    "From sales to orders": (planning.plan, planning.backtest, planning.fit),
    "Solve and simulate a problem": (
        solving.run,
        solving.solve,
        solving.simulate,
        slopes.sensitivity,
        slopes.sweep,
    ),
    "Train and judge rules": (training.train, training.compare, bounds.lower_bound, bounds.stress),
    "Files to start from": (examples.example, examples.schema),
}


class _Grouped(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for title, commands in _GROUPS.items():
            names = (command.__name__.replace("_", "-") for command in commands)
            with formatter.section(title):
                formatter.write_dl([(name.ljust(11), self.commands[name].help) for name in names])


app = typer.Typer(
    cls=_Grouped,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in itertools.chain(*_GROUPS.values()):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxomni {jaxomni.__version__}")
        raise typer.Exit


@app.callback()
def _jaxomni(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version."),
    ] = False,
) -> None:
    """Order stock for store, pickup and online demand that is uncertain and correlated."""


def _show_warning(shown: set[str], message: Any, *_: Any, **__: Any) -> None:
    text = str(message)
    # JAX never replaces a damaged entry, and does not say where it is.
    if text.startswith("Error reading persistent compilation cache"):
        import jax

        text = (
            "Some cached code cannot be read, which slows each run but changes no result. "
            f"To mend it, delete the cache in {jax.config.values['jax_compilation_cache_dir']}."
        )
    if text not in shown:
        shown.add(text)
        print(f"Warning: {text}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    # A terminal that cannot show a product's name must not cost the whole result.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), collected():
        warnings.showwarning = functools.partial(_show_warning, set())
        warnings.simplefilter("default", JaxomniWarning)
        try:
            app(arguments, prog_name="jaxomni")
        except (InputError, OutOfMemoryError, SolveError) as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(NO_SOLUTION if isinstance(error, SolveError) else BAD_INPUT)
        except MemoryError:
            print("Error: out of memory. Use fewer periods, factors or paths.", file=sys.stderr)
            sys.exit(BAD_INPUT)


def program() -> None:
    """`main`, in a process of its own."""
    own_process()
    main()
