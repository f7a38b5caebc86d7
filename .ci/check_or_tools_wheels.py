"""Check the names that we call against the export tables of OR-Tools' wheels for every system.

Run it where the package, pip and `lief` are installed: python .ci/check_or_tools_wheels.py [version]
"""

import subprocess
import sys
import tempfile
import zipfile
from fnmatch import fnmatch
from importlib.metadata import version
from pathlib import Path

import lief

from nbpmatch_opt.solvers.or_tools import EXPORTS

WHEELS = {
    "manylinux_2_28_x86_64": "linux",
    "manylinux_2_28_aarch64": "linux",
    "macosx_11_0_x86_64": "darwin",
    "macosx_11_0_arm64": "darwin",
    "win_amd64": "win32",
}


def download(platform, release, folder):
    options = ["--quiet", "--no-deps", "--only-binary=:all:", "--platform", platform, "--dest", folder]
    subprocess.run([sys.executable, "-m", "pip", "download", *options, f"ortools=={release}"], check=True)
    return next(Path(folder).glob("*.whl"))


def exported_names(library, system):
    binary = lief.parse(library)
    if system == "win32":
        return {entry.name for entry in binary.get_export().entries}
    if system == "darwin":  # where the loader adds an underscore to the name that it is asked for
        return {symbol.name.removeprefix("_") for symbol in binary.exported_symbols}
    return {symbol.name for symbol in binary.dynamic_symbols if symbol.exported}


def missing_from(platform, system, release):
    exports = EXPORTS[system]
    with (
        tempfile.TemporaryDirectory() as folder,
        zipfile.ZipFile(download(platform, release, folder)) as wheel,
    ):
        libraries = sorted(
            name for name in wheel.namelist() if fnmatch(name, f"ortools/.libs/{exports.library}")
        )
        if not libraries:
            return [exports.library]
        names = exported_names(wheel.extract(libraries[0], folder), system)
    wanted = (exports.reset, exports.add_edge, exports.solve, exports.destroy)
    return [name for name in wanted if name is not None and name not in names]


def main():
    release = sys.argv[1] if len(sys.argv) > 1 else version("ortools")
    failed = False
    for platform, system in WHEELS.items():
        missing = missing_from(platform, system, release)
        print(f"ortools {release}, {platform}:", f"lacks {missing}" if missing else "exports every name")
        failed = failed or bool(missing)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
