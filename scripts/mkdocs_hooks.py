"""What turns pages that read well in the repository into a site that needs no network."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

import matrixid

ROOT = Path(__file__).parents[1]
#: A link from a page to a file of the repository, outside docs/.
OUTSIDE = re.compile(r"\]\(\.\./([^)#]+)")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files, config):
    """Add the files outside docs/ that pages link to."""
    pages = files.documentation_pages()
    for name in {name for page in pages for name in OUTSIDE.findall(page.content_string)}:
        if (ROOT / name).is_file():
            files.append(File.generated(config, name, abs_src_path=str(ROOT / name)))
    return files


def on_page_markdown(markdown, **_):
    """In the site, docs/ and the repository's root are one folder."""
    public = [f"::: {getattr(matrixid, name).__module__}.{name}" for name in matrixid.__all__]
    markdown = markdown.replace("<!-- public names -->", "\n\n".join(public))
    return re.sub(r"\]\((\.\.|docs)/", "](", markdown)


def on_page_content(content, **_):
    """Typeset TeX as MathML, which browsers draw with no script."""

    def typeset(found):
        return convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")

    return FORMULA.sub(typeset, content)
