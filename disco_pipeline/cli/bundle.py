"""`disco bundle push`: a model's folder, stored under its digest."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from disco_core.storage import keys
from disco_pipeline.cli.options import Subparsers, add_command


def add_commands(subparsers: Subparsers) -> None:
    example = "disco bundle push models/queueing"
    group = subparsers.add_parser("bundle", help="ship a model by its digest", epilog=f"Example: {example}")
    commands = group.add_subparsers(title="commands", metavar="COMMAND", required=True)
    parser = add_command(commands, "push", "store a model and print the digest that names it", example)
    parser.add_argument("model", metavar="MODEL", help="the model's folder, package or plugin")
    parser.add_argument(
        "--registry",
        metavar="HOST/REPOSITORY",
        help="an OCI registry to push to (default: DISCO_BUNDLES__REGISTRY, or else the home's store)",
    )
    add_include_option(parser)
    parser.set_defaults(handler=push)


def add_include_option(parser: argparse.ArgumentParser) -> None:
    """The option by which a command that hands a model on is told to take a file that it would leave."""
    parser.add_argument(
        "--include",
        action="append",
        default=[],
        type=Path,
        metavar="PATH",
        help="a hidden, private or ignored file, or a folder, to take along; may be repeated",
    )


def push(args: argparse.Namespace) -> int:
    from disco_core.experiment.archives.pushing import pack_folder
    from disco_core.model.bundles.registry import Registry, RegistrySettings
    from disco_core.model.documents import read_document
    from disco_core.model.loading import locate_model
    from disco_core.model.spec import ModelSpec
    from disco_core.study.home.home import Home

    spec_file, _ = locate_model(args.model)
    read_document(spec_file, ModelSpec)  # Its code is not imported: it may need packages that are not here.
    home = Home(args.home)
    digest, data, left_out = pack_folder(spec_file.parent, args.include, home)
    registry = args.registry or RegistrySettings().registry
    if registry:
        Registry(registry).push(digest, data)
    else:
        home.create()
        home.blobs.put(keys.bundle(digest), data, durable=True)
    print(f"sha256:{digest}")
    if left_out:
        print(f"Left out as private or ignored: {', '.join(left_out):.500}", file=sys.stderr)
    return 0
