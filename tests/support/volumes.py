"""ConfigMaps and Secrets, laid out and updated as the kubelet does it."""

import shutil
import tempfile
from pathlib import Path


def project(folder, files, mode=0o644):
    """Write a new version, swap `..data` to it, mend the visible links, and remove the old one."""
    data = folder / "..data"
    old = data.resolve() if data.exists() else None
    new = Path(tempfile.mkdtemp(dir=folder, prefix="..2026_01_02_03_04_05."))
    new.chmod(0o755)
    for name, content in files.items():
        (new / name).parent.mkdir(exist_ok=True)
        (new / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        (new / name).chmod(mode)
    (folder / "..data_tmp").symlink_to(new.name)
    (folder / "..data_tmp").replace(data)
    for entry in new.iterdir():
        if not (folder / entry.name).is_symlink():
            (folder / entry.name).symlink_to(f"..data/{entry.name}")
    for link in folder.iterdir():
        if not link.exists():
            link.unlink()
    if old:
        shutil.rmtree(old)


def into_volume(folder, mode=0o644):
    """Turn a folder's plain files into a volume, and return them."""
    files = {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}
    for name in files:
        (folder / name).unlink()
    project(folder, files, mode)
    return files
