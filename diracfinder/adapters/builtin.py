"""The built-in models: TOML files that ship with the package."""

from pathlib import Path


def builtin_files() -> dict[str, Path]:
    """Each built-in model's name and file."""
    package = Path(__file__).resolve().parent.parent
    # A wheel carries the folder inside the package; a checkout has it beside the package.
    folder = package / "models" if (package / "models").is_dir() else package.parent / "models"
    return {file.stem: file for file in sorted(folder.glob("*.toml"))}
