"""The data sets that are known by name, and where their files are found."""

import logging
import os
from dataclasses import dataclass
from pathlib import Path

from cmjax.data.notices import notify
from cmjax.errors import CmjaxError
from cmjax.names import ImageShape
from cmjax.paths import local_path

_DEBD = (
    "https://raw.githubusercontent.com/UCLA-StarAI/Density-Estimation-Datasets/"
    "37d53c1a8ba488d0a39e8c64bd3387577080b143/datasets"
)
_IDX_FILES = {"train": "train-images-idx3-ubyte.gz", "test": "t10k-images-idx3-ubyte.gz"}


@dataclass(frozen=True)
class Published:
    """A data set's address, and the file name and SHA-256 of each split."""

    address: str
    files: dict[str, str]
    checksums: dict[str, str]
    image_shape: ImageShape | None = None
    system_folder: Path | None = None


def _debd_checksums() -> dict[str, dict[str, str]]:
    """Of the twenty binary sets and binarized MNIST, by name and split."""
    checksums: dict[str, dict[str, str]] = {}
    for line in Path(__file__).with_name("debd.sha256").read_text("ascii").splitlines():
        checksum, file = line.split()
        name, split, _ = file.split(".")
        checksums.setdefault(name, {})[split] = checksum
    return checksums


CATALOG = {
    name: Published(
        f"{_DEBD}/{name}",
        {split: f"{name}.{split}.data" for split in checksums},
        checksums,
        image_shape=(28, 28, 1) if name == "binarized_mnist" else None,
    )
    for name, checksums in _debd_checksums().items()
} | {
    "mnist": Published(
        "https://storage.googleapis.com/cvdf-datasets/mnist",
        _IDX_FILES,
        {
            "train": "440fcabf73cc546fa21475e81ea370265605f56be210a4024d2ca8f203523609",
            "test": "8d422c7b0a1c1c79245a5bcf07fe86e33eeafee792b84584aec276f5a2dbc4e6",
        },
    ),
    "fashion_mnist": Published(
        "http://fashion-mnist.s3-website.eu-central-1.amazonaws.com",
        _IDX_FILES,
        {
            "train": "3aede38d61863908ad78613f6a32ed271626dd12800ba2636569512369268a84",
            "test": "346e55b948d973a97e58d2351dde16a484bd415d4595297633bb08f03db6a073",
        },
        system_folder=Path("/usr/share/datasets/fashion-mnist"),
    ),
    "svhn": Published(
        "http://ufldl.stanford.edu/housenumbers",
        {"train": "train_32x32.mat", "test": "test_32x32.mat"},
        {
            "train": "435e94d69a87fde4fd4d7f3dd208dfc32cb6ae8af2240d066de1df7508d083b8",
            "test": "cdce80dfb2a2c4c6160906d0bd7c68ec5a99d7ca4831afa54f09182025b6a75b",
        },
    ),
}

KNOWN_NAMES = tuple(sorted([*CATALOG, "digits"]))


def data_folder(given: Path | None) -> Path | None:
    """The folder of --data-dir, or else of CMJAX_DATA_DIR."""
    if given is not None and not local_path(given).is_dir():
        raise CmjaxError(f"--data-dir {given} is not a folder. Check its name.")
    folder = given or os.environ.get("CMJAX_DATA_DIR")
    return local_path(folder) if folder else None


def locate(name: str, split: str, data_dir: Path | None) -> Path:
    """The file of one split: from the user's folder, the system's, or the cache."""
    published, root = CATALOG[name], data_folder(data_dir)
    folders = [root / name, root / "debd" / name, root / name.replace("_", "-")] if root else []
    if published.system_folder:
        folders.append(published.system_folder)
    plain = published.files[split].removesuffix(".gz")
    for folder in folders:
        for path in (folder / plain, folder / f"{plain}.gz"):
            if path.is_file():
                return path
    return _fetch(name, split)


def _fetch(name: str, split: str) -> Path:
    """Pooch moves a download into the cache once its checksum is right, and checks it each time."""
    import pooch

    published, mirror = CATALOG[name], os.environ.get("CMJAX_MIRROR")
    file, cache = published.files[split], pooch.os_cache("cmjax") / name
    url = f"{mirror.rstrip('/')}/{name}/{file}" if mirror else f"{published.address}/{file}"
    if not (cache / file).exists():
        notify(f"Downloading {url} to {cache}.")
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        return Path(pooch.retrieve(url, f"sha256:{published.checksums[split]}", file, cache))
    except (OSError, ValueError) as error:
        wrong_content = not isinstance(error, OSError) and "hash" in str(error)
        cause = "its checksum is wrong" if wrong_content else type(error).__name__
        raise CmjaxError(
            f"Could not download {url} to {cache} ({cause}). Try again, or put the file in "
            f"FOLDER/{name} and give --data-dir FOLDER."
        ) from error
    finally:
        logger.setLevel(level)
