"""The layout of the help pages.

Typer's own layout shows Python's types, differs between its releases, and cuts summaries short. The classes here
override the methods of click, the library under Typer, that draw each part of a page.
"""

from typing import Any

from typer.core import TyperCommand, TyperGroup

from .guesses import advice

# Contexts, formatters and parameters are typed as Any. Their classes are click's in some releases of Typer, and private
# in others.


def _is_argument(parameter: Any) -> bool:
    """Return whether a parameter is a positional argument, and not an option."""
    return bool(parameter.param_type_name == "argument")


def _help_row(parameter: Any) -> tuple[str, str]:
    """Return the two columns of a parameter's help: how it is written, such as "-o, --output OUT", and what it does."""
    if _is_argument(parameter):
        # Typer 0.16 with click 8.5 drops the help text of an argument, and leaves None.
        return parameter.metavar, parameter.help or ""
    # The secondary flags are those that turn a switch off, such as --no-refine.
    flag_groups = [flags for flags in (parameter.opts, parameter.secondary_opts) if flags]
    usage = " / ".join(", ".join(sorted(flags, key=len)) for flags in flag_groups)
    if not parameter.is_flag:
        usage += f" {parameter.metavar}"
    return usage, f"{parameter.help} Required." if parameter.required else parameter.help


class Command(TyperCommand):
    """A command whose help page ends with the "Examples:" of its docstring.

    The examples are never wrapped, so that they can be pasted.
    """

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.help, _, self.epilog = (self.help or "").partition("\n\nExamples:\n")

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """Return the words that follow the command's name in its line of usage."""
        return ["[OPTIONS]", *(parameter.metavar or "" for parameter in self.params if _is_argument(parameter))]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Write the section of arguments and the section of options."""
        parameters = self.get_params(ctx)
        sections = {
            "Arguments": [parameter for parameter in parameters if _is_argument(parameter)],
            "Options": [parameter for parameter in parameters if not _is_argument(parameter)],
        }
        for title, members in sections.items():
            if members:
                with formatter.section(title):
                    formatter.write_dl([_help_row(parameter) for parameter in members])

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        """Write the section of examples, line for line."""
        with formatter.section("Examples"):
            for line in (self.epilog or "").splitlines():
                formatter.write(line.removeprefix("  ") + "\n")


class CommandGroup(TyperGroup):
    """The top-level command, which lists the others and answers an unknown one with a suggestion."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """Write the list of commands, each with the whole first paragraph of its help."""
        rows = [(name, (command.help or "").split("\n\n")[0]) for name, command in self.commands.items()]
        with formatter.section("Commands"):
            formatter.write_dl(rows)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Parse the command line, or fail with a suggestion if its first word is neither a command nor a flag."""
        flags = [flag for option in self.get_params(ctx) for flag in option.opts]
        if args and args[0] not in {"--", *self.commands, *flags}:
            ctx.fail(advice(args, list(self.commands)))
        return super().parse_args(ctx, args)
