"""The command line. Exit status: 0 done; 1 the work failed; 2 bad input."""

import importlib
import os
import sys

import typer

from nullwing.config.errors import InputError

# Each command is the function of its name in one of these modules. Only that module is loaded, so
# that `ctl abort` does not wait for the solver.
COMMANDS = {
    "init": "setup",
    "plan": "plan",
    "dry-run": "fly",
    "sim": "fly",
    "calibrate": "fly",
    "check": "fly",
    "run": "fly",
    "waveform": "frames",
    "receive": "frames",
    "watch": "operate",
    "ctl": "operate",
    "log": "log",
    "study": "study",
    "keys": "setup",
    "service": "setup",
    "flowgraph": "setup",
}
_WITHOUT_ALGEBRA = "setup", "operate"


def application(names: list[str]) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )

    @app.callback()
    def nullwing() -> None:
        """Plans and flies a secure link from a multicopter with movable antennas."""

    for name in names:
        module = importlib.import_module(f"{__name__}.{COMMANDS[name]}")
        command = getattr(module, name.replace("-", "_"))
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
        if COMMANDS[name] not in _WITHOUT_ALGEBRA:
            importlib.import_module("nullwing.controller.onboard.workers").one_thread()
    return app


def main() -> None:
    asked = [word for word in sys.argv[1:2] if word in COMMANDS]
    for stream in (sys.stdout, sys.stderr):  # a service's locale may be plain ASCII
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")
    try:
        application(asked or list(COMMANDS))(prog_name="nullwing")
    except InputError as error:
        typer.echo(error, err=True)
        sys.exit(2)
    except OSError as error:
        if error.filename is None:
            raise
        typer.echo(f"{os.fsdecode(error.filename)}: {error.strerror}; give another path", err=True)
        sys.exit(2)
