"""The layout of help. Typer's own shows Python's types, differs between its releases, and cuts summaries short."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

from .guesses import advice

# Contexts, formatters and parameters are Any: they are click's in some releases of typer, and private in others.


def _is_argument(parameter: Any) -> bool:
    return bool(parameter.param_type_name == "argument")


def _row(parameter: Any) -> tuple[str, str]:
    if _is_argument(parameter):
        return parameter.metavar, parameter.help or ""  # typer 0.16 loses it under click 8.5
    flags = " / ".join(", ".join(sorted(f, key=len)) for f in (parameter.opts, parameter.secondary_opts) if f)
    return flags + f" {parameter.metavar}" * (not parameter.is_flag), parameter.help + " Required." * parameter.required


class Command(TyperCommand):
    """Its docstring ends in "Examples:", whose lines are shown last and never wrapped, so that they can be pasted."""

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.help, _, self.epilog = (self.help or "").partition("\n\nExamples:\n")

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(p.metavar or "" for p in self.params if _is_argument(p))]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for title, arguments in (("Arguments", True), ("Options", False)):
            if rows := [_row(p) for p in self.get_params(ctx) if _is_argument(p) == arguments]:
                with formatter.section(title):
                    formatter.write_dl(rows)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Examples"):
            for line in (self.epilog or "").splitlines():
                formatter.write(line.removeprefix("  ") + "\n")


class Commands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, (c.help or "").split("\n\n")[0]) for name, c in self.commands.items()])

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        known = {"--", *self.commands, *(flag for option in self.get_params(ctx) for flag in option.opts)}
        if args and args[0] not in known:
            ctx.fail(advice(args, list(self.commands)))
        return super().parse_args(ctx, args)
