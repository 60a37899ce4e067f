"""List the shipped cases, or print one to start from: sgmpi cases NAME > mine.toml"""

import argparse

from sgmpi.case.reading.files import parse_toml, shipped_cases
from sgmpi.errors import InputError
from sgmpi.text import suggest


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's options to its parser."""
    parser.add_argument("name", metavar="NAME", nargs="?")


def main(options: argparse.Namespace) -> int:
    """Print the list of shipped cases, or the text of one. Return the exit status."""
    texts = {name: path.read_text("utf-8") for name, path in shipped_cases().items()}
    if options.name is None:
        for name, text in texts.items():
            print(f"{name:{max(map(len, texts))}}  {parse_toml(text)['title']}")
    elif options.name in texts:
        print(texts[options.name], end="")
    else:
        raise InputError(f"no shipped case '{options.name}'; {suggest(options.name, texts)}")
    return 0
