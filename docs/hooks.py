"""What MkDocs does to each page besides rendering it."""

from mkdocs.utils import get_relative_url


def on_page_markdown(markdown: str, config, **_) -> str:
    repository: str = config.extra["repository"]
    image = f"ghcr.io/{repository.lower()}" if repository != "OWNER/REPOSITORY" else f"ghcr.io/{repository}"
    return markdown.replace("ghcr.io/OWNER/REPOSITORY", image).replace("OWNER/REPOSITORY", repository)


def on_post_page(html: str, page, **_) -> str:
    """Mermaid is larger than the rest of the site, so only a page with a diagram loads it."""
    if 'class="mermaid"' not in html:
        return html
    script = f'<script src="{get_relative_url("assets/mermaid.min.js", page.url)}"></script>'
    return html.replace("</head>", f"{script}</head>", 1)
