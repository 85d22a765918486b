"""Bundles for tests: pushing one as a user does, and tiny wheels for it to require."""

import zipfile

from disco_pipeline.cli import main


def push(capsys, folder, *options):
    assert main(["bundle", "push", str(folder), *map(str, options)]) == 0
    return capsys.readouterr().out.strip()


def require_wheel(model, version, requires=()):
    """Makes the model require the package `tinyrate`, from a wheel in its own folder and from no index."""
    info = f"tinyrate-{version}.dist-info"
    headers = ["Metadata-Version: 2.1", "Name: tinyrate", f"Version: {version}"]
    files = {
        "tinyrate.py": f"RATE = {version}\n",
        f"{info}/METADATA": "\n".join([*headers, *(f"Requires-Dist: {each}" for each in requires)]),
        f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
    }
    files[f"{info}/RECORD"] = "".join(f"{name},,\n" for name in [*files, f"{info}/RECORD"])
    (model / "wheels").mkdir()
    with zipfile.ZipFile(model / "wheels" / f"tinyrate-{version}-py3-none-any.whl", "w") as wheel:
        for name, text in files.items():
            wheel.writestr(name, text)
    lines = ["--no-index", "--find-links wheels", "disco-pipeline", f"tinyrate=={version}"]
    (model / "requirements.txt").write_text("\n".join(lines))
