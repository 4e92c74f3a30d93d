"""For MkDocs. The pages link as they lie in the repository, so the site gets the README and the examples too."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parent.parent
_LINK = re.compile(r"\]\((?!http|#)([^)#]+)")


def _in_the_site(path: Path) -> str:
    """What lies outside docs/ is served as text."""
    if path == ROOT / "README.md":
        return "index.md"
    if path.is_relative_to(ROOT / "docs"):
        return path.relative_to(ROOT / "docs").as_posix()
    return f"files/{path.relative_to(ROOT).as_posix()}.txt"


def _folder_of(page: File) -> Path:
    return ROOT if page.src_uri == "index.md" else ROOT / "docs"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    files.append(File.generated(config, "index.md", abs_src_path=str(ROOT / "README.md")))
    pages = files.documentation_pages()
    linked = {(_folder_of(page) / link).resolve() for page in pages for link in _LINK.findall(page.content_string)}
    for path in sorted(linked):
        if path.is_file() and _in_the_site(path).startswith("files/"):
            files.append(File.generated(config, _in_the_site(path), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    markdown = re.sub(r"`[^`\n]*\\\|[^`\n]*`", lambda code: code[0].replace("\\|", "|"), markdown)  # GitHub's escape
    return _LINK.sub(lambda link: "](" + _in_the_site((_folder_of(page.file) / link[1]).resolve()), markdown)
