"""Make the site from pages that are written to be read in the repository."""

import base64
import contextlib
import io
import os
import posixpath
import re
import tempfile
from functools import partial
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File
from nbclient import NotebookClient

README = Path(__file__).parents[1] / "README.md"
NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
PYTHON_BLOCK = re.compile(r"^```python\n(.*?)^```\n", re.MULTILINE | re.DOTALL)


def on_files(files, config):
    """The README is the front page. Its links are made relative to docs/, as on every other page."""
    text = re.sub(r"\]\((?!\w+:|#)", "](../", README.read_text(encoding="utf-8")).replace("](../docs/", "](")
    files.append(File.generated(config, "index.md", content=text))
    for path in NOTEBOOKS:
        files.append(File.generated(config, f"notebooks/{path.stem}.md", content=notebook_page(path)))
    return files


def on_page_markdown(markdown, page, **_):
    """The guide gets its output, and the API page its docstrings."""
    folder = posixpath.dirname(page.file.src_uri)
    if folder == "guide":
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            markdown = PYTHON_BLOCK.sub(partial(with_output, {"__name__": "__main__"}), markdown)
    markdown = markdown.replace("<!-- docstrings -->", docstrings())
    markdown = re.sub(r"\]\(\.\./(notebooks/[^)]*)\.ipynb\)", r"](\1.md)", markdown)

    def within_site(link):
        """The site holds no source files, so a link to one becomes its text."""
        return link[1] if posixpath.normpath(posixpath.join(folder, link[2])).startswith("..") else link[0]

    return re.sub(r"\[([^][]*)\]\((\.\./[^)]*)\)", within_site, markdown)


def docstrings():
    """A plot has the name of its module, so each is given by its full path."""
    import nbpmatch_opt as nbp

    parts = [
        "::: nbpmatch_opt\n    options: {show_root_heading: false, show_root_toc_entry: false}",
        "## plots",
    ]
    for name in nbp.plots.__all__:
        module = getattr(nbp.plots, name).__module__
        parts.append(f"::: {module}.{name}\n    options: {{heading_level: 3, show_root_full_path: false}}")
    return "\n\n".join([*parts, "::: nbpmatch_opt.datasets", "::: nbpmatch_opt.simulation"])


def with_output(namespace, block):
    """Run the block, and follow it with what it drew and what it printed."""
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(block[1], namespace)
    parts = [block[0]]
    for figure in map(pyplot.figure, pyplot.get_fignums()):
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=110)
        caption = figure.axes[0].get_xlabel().partition("\n")[0]
        parts.append(f"![{caption}](data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()})\n")
        pyplot.close(figure)
    if printed.getvalue():
        parts.append(f"```{{.text .output}}\n{printed.getvalue()}```\n")
    return "\n".join(parts)


def notebook_page(path):
    """Execute the notebook in an empty folder, and set out its cells and their outputs."""
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    if outputs_of(notebook):
        raise PluginError(f"{path.name} was stored with outputs. Clear them.")
    # With no folder of kernels to search, "python3" is the interpreter that builds the site.
    kernel = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    with tempfile.TemporaryDirectory() as folder:
        environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
        environment["IPYTHONDIR"] = str(Path(folder, "ipython"))
        NotebookClient(notebook, km=kernel, timeout=600).execute(cwd=folder, env=environment, cleanup_kc=True)
    for output in outputs_of(notebook):
        if "Warning: " in output.get("text", ""):
            raise PluginError(f"{path.name} warns: {output.text}")
    if not any("image/png" in output.get("data", {}) for output in outputs_of(notebook)):
        raise PluginError(f"{path.name} draws nothing.")

    parts = []
    for cell in notebook.cells:
        parts.append(f"```python\n{cell.source}\n```" if cell.cell_type == "code" else cell.source)
        parts += [shown(output) for output in cell.get("outputs", []) if output.get("name") != "stderr"]
    return "\n\n".join(parts)


def outputs_of(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def shown(output):
    data = output.get("data") or {"text/plain": output.text}
    if "image/png" in data:
        return f"![A plot of the cell above](data:image/png;base64,{data['image/png'].strip()})"
    if "text/html" in data:
        return f'<div class="notebook-table">{data["text/html"]}</div>'
    return f"```{{.text .output}}\n{data['text/plain'].rstrip()}\n```"
